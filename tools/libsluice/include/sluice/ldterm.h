/* SPDX-License-Identifier: MIT */
/* The options of `ldterm`, the terminal module. */
#ifndef SLUICE_LDTERM_H
#define SLUICE_LDTERM_H

#include <sluice/ioctl.h>

#define LDTERM_LINE_DEFAULT	4096	/* n_tty's line limit, which is also the least */
#define LDTERM_LINE_MAX		(1 << 20)

/* With IUTF8, erasing a character rubs out as many columns as it takes on the screen. */
#define LDTERM_ERASE_WIDTH	1

struct ldterm_options {
	uint32_t line_limit;	/* the most bytes in a line, its terminator included */
	uint32_t flags;		/* LDTERM_ERASE_WIDTH or 0 */
};

#define LDTERM_GET_OPTIONS	_IOR(SLUICE_TYPE, 0x20, struct ldterm_options)
/* EBUSY if the line being typed is longer than the new limit. */
#define LDTERM_SET_OPTIONS	_IOW(SLUICE_TYPE, 0x21, struct ldterm_options)
/* How many bytes were dropped because a line was too long. */
#define LDTERM_GET_DROPPED	_IOR(SLUICE_TYPE, 0x22, uint64_t)

#endif
