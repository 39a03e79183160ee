/* SPDX-License-Identifier: MIT */
/*
 * POSIX's STREAMS interface, for Sluice. The numbers and layouts are those that musl's header has
 * and glibc's had. Link with -lsluice.
 */
#ifndef SLUICE_STROPTS_H
#define SLUICE_STROPTS_H

#include <sys/ioctl.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef int t_scalar_t;
typedef unsigned int t_uscalar_t;

/* The stack of modules. */
#define FMNAMESZ	8	/* the longest name, without its NUL */

#define I_PUSH		0x5302	/* const char *name */
#define I_POP		0x5303
#define I_LOOK		0x5304	/* char name[FMNAMESZ + 1] */
#define I_FIND		0x530b	/* const char *name; returns 1 or 0 */
#define I_LIST		0x5315	/* struct str_list *, or NULL to count */

struct str_mlist {
	char l_name[FMNAMESZ + 1];
};

struct str_list {
	int sl_nmods;
	struct str_mlist *sl_modlist;
};

/* A request for a module or the driver. */
#define I_STR		0x5308	/* struct strioctl * */

struct strioctl {
	int ic_cmd;
	int ic_timout;		/* seconds; 0 for the default, -1 for none */
	int ic_len;		/* in: the argument's size; out: the answer's */
	char *ic_dp;
};

/* Messages. */
#define I_NREAD		0x5301	/* int *bytes; returns how many messages wait */
#define I_PEEK		0x530f	/* struct strpeek *; returns 1 or 0 */
#define I_FDINSERT	0x5310	/* struct strfdinsert * */
#define I_CKBAND	0x531d	/* int band; returns 1 or 0 */
#define I_GETBAND	0x531e	/* int *band */
#define I_CANPUT	0x5322	/* int band; returns 1 or 0 */
#define I_ATMARK	0x531f	/* int, of these; returns 1 or 0 */
#define ANYMARK		1
#define LASTMARK	2

#define RS_HIPRI	1	/* for getmsg, putmsg, I_PEEK and I_FDINSERT */
#define MSG_HIPRI	1	/* for getpmsg and putpmsg */
#define MSG_ANY		2
#define MSG_BAND	4
#define MORECTL		1	/* in the result of getmsg and getpmsg */
#define MOREDATA	2

struct strbuf {
	int maxlen;		/* room in buf; -1 leaves the part queued */
	int len;		/* bytes in buf; -1 if there is no such part */
	char *buf;
};

struct strpeek {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	t_uscalar_t flags;
};

struct strfdinsert {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	t_uscalar_t flags;
	int fildes;
	int offset;
};

/* Discarding what is queued. */
#define I_FLUSH		0x5305	/* int, one of these */
#define I_FLUSHBAND	0x531c	/* struct bandinfo * */
#define FLUSHR		1
#define FLUSHW		2
#define FLUSHRW		3
#define FLUSHBAND	4

struct bandinfo {
	unsigned char bi_pri;
	int bi_flag;
};

/* How read treats the end of a message, and a control part. */
#define I_SRDOPT	0x5306	/* int */
#define I_GRDOPT	0x5307	/* int * */
#define RNORM		0x00
#define RMSGD		0x01
#define RMSGN		0x02
#define RPROTDAT	0x04
#define RPROTDIS	0x08
#define RPROTNORM	0x10
#define RPROTMASK	0x1c

/* How write behaves. */
#define I_SWROPT	0x5313	/* int */
#define I_GWROPT	0x5314	/* int * */
#define SNDZERO		1
#define SNDPIPE		2

/* How long the last close waits for output to drain. */
#define I_SETCLTIME	0x5320	/* int *milliseconds */
#define I_GETCLTIME	0x5321	/* int *milliseconds */

/* What raises SIGPOLL. */
#define I_SETSIG	0x5309	/* int */
#define I_GETSIG	0x530a	/* int * */
#define S_INPUT		0x001
#define S_HIPRI		0x002
#define S_OUTPUT	0x004
#define S_WRNORM	S_OUTPUT
#define S_MSG		0x008
#define S_ERROR		0x010
#define S_HANGUP	0x020
#define S_RDNORM	0x040
#define S_RDBAND	0x080
#define S_WRBAND	0x100
#define S_BANDURG	0x200

/* Open files through a pipe. */
#define I_SENDFD	0x5311	/* int fd */
#define I_RECVFD	0x530e	/* struct strrecvfd * */

struct strrecvfd {
	int fd;
	uid_t uid;
	gid_t gid;
	char fill[8];
};

/* Streams under a multiplexor. */
#define I_LINK		0x530c	/* int fd; returns the link's id */
#define I_UNLINK	0x530d	/* int id */
#define I_PLINK		0x5316
#define I_PUNLINK	0x5317
#define MUXID_ALL	(-1)

/* Not in POSIX: the ioctls behind the functions below. */
#define I_GETPMSG	0x532a	/* struct strpmsg * */
#define I_PUTPMSG	0x532b	/* struct strpmsg * */
#define I_ISASTREAM	0x532e	/* returns 1 */

struct strpmsg {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	int band;
	int flags;
};

int isastream(int fd);
int getmsg(int fd, struct strbuf *__restrict control, struct strbuf *__restrict data,
	   int *__restrict flags);
int getpmsg(int fd, struct strbuf *__restrict control, struct strbuf *__restrict data,
	    int *__restrict band, int *__restrict flags);
int putmsg(int fd, const struct strbuf *control, const struct strbuf *data, int flags);
int putpmsg(int fd, const struct strbuf *control, const struct strbuf *data, int band, int flags);

#ifdef __cplusplus
}
#endif

#endif
