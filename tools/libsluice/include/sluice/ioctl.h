/* SPDX-License-Identifier: MIT */
/*
 * The numbering of Sluice's own ioctls. Their structs have fixed-width fields and no pointers, so
 * 32-bit programs use the same numbers. Fields called `reserved` must be zero.
 */
#ifndef SLUICE_IOCTL_H
#define SLUICE_IOCTL_H

#include <stdint.h>
#include <sys/ioctl.h>

/* The first argument of _IO, _IOR, _IOW and _IOWR. */
#define SLUICE_TYPE 0xbd

#endif
