// SPDX-License-Identifier: GPL-2.0
#include <linux/cred.h>
#include <linux/fs.h>
#include <linux/net.h>
#include <linux/socket.h>

struct file *rust_helper_file_reopen(struct file *file, int flags)
{
	return dentry_open(&file->f_path, flags, current_cred());
}

bool rust_helper_file_is_readable(const struct file *file)
{
	return file->f_mode & FMODE_READ;
}

bool rust_helper_file_is_writable(const struct file *file)
{
	return file->f_mode & FMODE_WRITE;
}

/* Sockets that keep files, and io_uring, which only its name gives away to a module. */
bool rust_helper_file_may_hold_files(struct file *file)
{
	struct socket *socket = sock_from_file(file);

	if (socket)
		return socket->ops->family == AF_UNIX || socket->ops->family == AF_KCM;
	/* A rename frees a long name, after a grace period. */
	guard(rcu)();
	return !strcmp(READ_ONCE(file->f_path.dentry->d_name.name), "[io_uring]");
}
