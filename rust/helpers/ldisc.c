// SPDX-License-Identifier: GPL-2.0
#include <linux/tty.h>

bool rust_helper_tty_has_io_error(struct tty_struct *tty)
{
	return tty_io_error(tty);
}

bool rust_helper_tty_input_work_is_queued(struct tty_struct *tty)
{
	return work_pending(&tty->port->buf.work);
}
