/* SPDX-License-Identifier: GPL-2.0 */
/* One bindgen run covers the kernel crate's headers and ours, so there is one set of types. */
#include "bindings/bindings_helper.h"

#include <linux/anon_inodes.h>
#include <linux/cdev.h>
#include <linux/compat.h>
#include <linux/console.h>
#include <linux/crc32.h>
#include <linux/delay.h>
#include <linux/moduleparam.h>
#include <linux/pm.h>
#include <linux/ratelimit.h>
#include <linux/sched/signal.h>
#include <linux/serial_core.h>
#include <linux/tty.h>
#include <linux/tty_flip.h>
#include <linux/tty_ldisc.h>
#include <linux/uio.h>
