// SPDX-License-Identifier: GPL-2.0
#include <linux/cred.h>
#include <linux/device.h>
#include <linux/fs.h>
#include <linux/spinlock.h>
#include <linux/tty.h>

unsigned long rust_helper_spin_lock_saving(spinlock_t *lock)
{
	unsigned long flags;

	spin_lock_irqsave(lock, flags);
	return flags;
}

void rust_helper_spin_unlock_restoring(spinlock_t *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}

void rust_helper_tty_port_set_input_work(struct tty_port *port, work_func_t function)
{
	INIT_WORK(&port->buf.work, function);
}

pid_t rust_helper_tty_session_number(struct tty_struct *tty)
{
	guard(spinlock_irqsave)(&tty->ctrl.lock);
	return pid_vnr(tty->ctrl.session);
}

/* Whether the caller could, at this moment, open @file's inode as it has. */
int rust_helper_file_recheck_access(struct file *file)
{
	return file_permission(file, (file->f_mode & FMODE_READ ? MAY_READ : 0) |
				     (file->f_mode & FMODE_WRITE ? MAY_WRITE : 0));
}

/* Opens @name in the directory that @file is in. */
struct file *rust_helper_file_open_beside(struct file *file, const char *name, int flags)
{
	struct path directory = { .mnt = file->f_path.mnt };
	struct file *opened;

	/* A node that is mounted on its own has no directory in that mount. */
	if (file->f_path.dentry == directory.mnt->mnt_root)
		return ERR_PTR(-ENODEV);
	directory.dentry = dget_parent(file->f_path.dentry);
	opened = file_open_root(&directory, name, flags, 0);
	dput(directory.dentry);
	return opened;
}

void rust_helper_current_fs_ids(kuid_t *uid, kgid_t *gid)
{
	current_fsuid_fsgid(uid, gid);
}

void rust_helper_device_needs_no_pm(struct device *device)
{
	device_set_pm_not_required(device);
}
