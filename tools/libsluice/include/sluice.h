/* SPDX-License-Identifier: MIT */
/* All of Sluice's interface. Link with -lsluice, or ask `pkg-config sluice`. */
#ifndef SLUICE_H
#define SLUICE_H

#include <stropts.h>

#include <sluice/head.h>
#include <sluice/ldterm.h>

/* For TIOCSETD, unless the module parameter `ldisc` picks another number. */
#define SLUICE_DISCIPLINE 29

#endif
