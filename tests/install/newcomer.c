// SPDX-License-Identifier: GPL-2.0
// Usage: newcomer discipline|pipe|pty
// A first program against the installed library. It prints what came through.
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pty.h>
#include <sluice.h>
#include <stdio.h>
#include <string.h>
#include <stropts.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define check(call) ({ int result = (call); if (result < 0) err(1, #call); result; })

static void type_a_line(int master, int terminal)
{
	char name[FMNAMESZ + 1], line[16];
	int discipline = 29, length;

	check(ioctl(terminal, TIOCSETD, &discipline));
	check(ioctl(terminal, I_LOOK, name));
	check(write(master, "hellx\177o\r", 8));
	length = check(read(terminal, line, sizeof(line)));
	printf("%s %.*s", name, length, line);
}

static void use_discipline(void)
{
	int master, terminal;

	check(openpty(&master, &terminal, NULL, NULL, NULL));
	type_a_line(master, terminal);
}

static void use_pty(void)
{
	int master = check(open("/dev/streams/ptmx", O_RDWR | O_NOCTTY)), number = 0;
	char path[32];

	check(ioctl(master, TIOCSPTLCK, &number));
	check(ioctl(master, TIOCGPTN, &number));
	snprintf(path, sizeof(path), "/dev/streams/pts/%d", number);
	type_a_line(master, check(open(path, O_RDWR | O_NOCTTY)));
}

static void use_pipe(void)
{
	int near = check(open("/dev/streams/pipe", O_RDWR)), flags = 0;
	int far = check(ioctl(near, TIOCGPTPEER, O_RDWR));
	char text[16];
	struct strbuf sent = { .len = 5, .buf = "hello" }, got = { .maxlen = sizeof(text), .buf = text };

	check(putmsg(near, NULL, &sent, 0));
	check(getmsg(far, NULL, &got, &flags));
	printf("message %.*s\n", got.len, text);
}

int main(int argc, char **argv)
{
	const char *what = argc == 2 ? argv[1] : "";

	if (!strcmp(what, "discipline"))
		use_discipline();
	else if (!strcmp(what, "pipe"))
		use_pipe();
	else if (!strcmp(what, "pty"))
		use_pty();
	else
		errx(2, "usage: newcomer discipline|pipe|pty");
	return 0;
}
