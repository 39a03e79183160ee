// SPDX-License-Identifier: GPL-2.0
#include <linux/tty.h>

struct tty_struct *rust_helper_tty_kref_get(struct tty_struct *tty)
{
	return tty_kref_get(tty);
}
