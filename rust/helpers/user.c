// SPDX-License-Identifier: GPL-2.0
#include <linux/uaccess.h>
#include <linux/uio.h>

size_t rust_helper_copy_to_iter_resident(const void *from, size_t len, struct iov_iter *iter)
{
	pagefault_disable();
	len = _copy_to_iter(from, len, iter);
	pagefault_enable();
	return len;
}

size_t rust_helper_copy_from_iter_resident(void *to, size_t len, struct iov_iter *iter)
{
	pagefault_disable();
	len = _copy_from_iter(to, len, iter);
	pagefault_enable();
	return len;
}

/* As with the iterators, the kernel's side is a slice, whose bounds need no second check. */
size_t rust_helper_copy_from_user_resident(void *to, const void __user *from, size_t len)
{
	pagefault_disable();
	len = _inline_copy_from_user(to, from, len);
	pagefault_enable();
	return len;
}
