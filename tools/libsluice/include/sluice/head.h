/* SPDX-License-Identifier: MIT */
/* What every stream's head offers beyond POSIX, and its limits. */
#ifndef SLUICE_HEAD_H
#define SLUICE_HEAD_H

#include <stddef.h>

#include <sluice/ioctl.h>

#define SLUICE_MAX_MODULES	32	/* on one stream */
#define SLUICE_MAX_DATA		65536	/* bytes in a data part, and in an I_STR */
#define SLUICE_MAX_CONTROL	4096	/* bytes in a control part */

/* With MSG_BAND in putpmsg's flags: marks the message for I_ATMARK. */
#define SLUICE_MSG_MARK		0x100

struct sluice_placement {
	uint32_t position;	/* 0 is next to the head */
	char name[12];		/* padded with NULs */
};

/* Puts a module at a position; those from there down move down one. */
#define SLUICE_INSERT		_IOW(SLUICE_TYPE, 0x00, struct sluice_placement)
/* Takes out the module at a position. Its name must match, unless that is left empty. */
#define SLUICE_REMOVE		_IOW(SLUICE_TYPE, 0x01, struct sluice_placement)
/* Names a module that can be pushed: the one with index `position`. ENOENT past the last. */
#define SLUICE_CATALOG		_IOWR(SLUICE_TYPE, 0x05, struct sluice_placement)

#define SLUICE_MAX_TEXT		4096	/* bytes in a module's text, with its NUL */
#define SLUICE_MAX_COMPLAINT	512
#define SLUICE_TEXT_GIVEN	1	/* it was given arguments, and not only its own ioctls */

struct sluice_module_text {
	uint64_t id;		/* 0 for this stream; SLUICE_GET_ARGUMENTS also takes another's */
	uint32_t position;
	uint32_t flags;		/* in: zero; out: SLUICE_TEXT_ bits */
	char text[SLUICE_MAX_TEXT];		/* name, or name:key=value,key=value */
	char complaint[SLUICE_MAX_COMPLAINT];	/* out, with EINVAL: what is wrong and what is allowed */
};

/* As SLUICE_INSERT, for a module with its arguments. */
#define SLUICE_PUSH		_IOWR(SLUICE_TYPE, 0x06, struct sluice_module_text)
/* Returns the module at a position, with its arguments. ENOENT when there is none. */
#define SLUICE_GET_ARGUMENTS	_IOWR(SLUICE_TYPE, 0x07, struct sluice_module_text)
/* Replaces all the arguments of the module at a position, whose name must match. */
#define SLUICE_SET_ARGUMENTS	_IOWR(SLUICE_TYPE, 0x08, struct sluice_module_text)

#ifdef __cplusplus
extern "C" {
#endif

/*
 * The same, but `text` may name a protocol. Each returns 0, or -1 with errno. Unless `why` is NULL,
 * its `size` bytes get a string that names a mistake in the text, or else an empty one.
 */
int sluice_push(int fd, const char *text, char *why, size_t size);
int sluice_insert(int fd, unsigned position, const char *text, char *why, size_t size);
int sluice_set_arguments(int fd, unsigned position, const char *text, char *why, size_t size);
/* Stores the text of the module at `position`, and returns its length, as snprintf does. */
int sluice_get_arguments(int fd, unsigned position, char *text, size_t size);

#ifdef __cplusplus
}
#endif

/*
 * On a tty, returns a second descriptor for its stream, whose reads and writes do not pass the tty
 * core. The argument is 0 or O_NONBLOCK. It keeps the tty open, and is closed on exec.
 */
#define SLUICE_OPEN_STREAM	_IO(SLUICE_TYPE, 0x0a)

/* Asks for the signals that modules send to a /dev/streams head: bit N for signal N, below 32. */
#define SLUICE_SET_SIGNALS	_IOW(SLUICE_TYPE, 0x02, uint32_t)

#define SLUICE_STATUS_HUNG_UP	1
#define SLUICE_STATUS_LINKED	2	/* under a multiplexor */
#define SLUICE_STATUS_TTY	4	/* it is a tty's line discipline */

struct sluice_stream_status {
	uint64_t id;		/* in: 0 for this stream, or the least id wanted */
	char name[32];		/* a tty's, or the device's under /dev/streams */
	uint32_t uid;		/* who made the stream */
	uint32_t flags;		/* SLUICE_STATUS_ bits */
	uint32_t modules;
	uint32_t unread;	/* bytes */
	uint32_t unsent;
	uint32_t reserved;
};

/* Describes a stream that the caller made, or any for an administrator. ENOENT past the last. */
#define SLUICE_STREAM_STATUS	_IOWR(SLUICE_TYPE, 0x03, struct sluice_stream_status)

struct sluice_counter {
	char name[16];		/* empty in a slot that is not used */
	uint64_t value;
};

struct sluice_module_status {
	uint64_t id;			/* in: the stream's, or 0 for this stream */
	struct sluice_placement module;	/* in: the position; out: the name too */
	uint32_t queued_up;		/* bytes */
	uint32_t queued_down;
	struct sluice_counter counters[8];
};

/* Describes one module on a stream. ENOENT when it has none there. */
#define SLUICE_MODULE_STATUS	_IOWR(SLUICE_TYPE, 0x04, struct sluice_module_status)

#endif
