/* SPDX-License-Identifier: MIT */
/* The silence that ends a frame in the gap module, in microseconds. */
#ifndef SLUICE_GAP_H
#define SLUICE_GAP_H

#include <sluice/ioctl.h>

#define GAP_MAX_SILENCE	10000000

/* The silence now in force, rounded up. */
#define GAP_GET_SILENCE	_IOR(SLUICE_TYPE, 0x2c, uint32_t)
/* 0 is the default: 3.5 characters at the port's rate. */
#define GAP_SET_SILENCE	_IOW(SLUICE_TYPE, 0x2d, uint32_t)

#endif
