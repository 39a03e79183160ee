/* SPDX-License-Identifier: MIT */
/* What the framing and checksum modules share. */
#ifndef SLUICE_FRAME_H
#define SLUICE_FRAME_H

#include <sluice/ioctl.h>

/* The longest frame that a module accepts from below: SLUICE_MAX_DATA, and room for checksums. */
#define SLUICE_FRAME_MAX	(65536 + 1024)

#endif
