// SPDX-License-Identifier: GPL-2.0
// libsluice's functions for modules with arguments, protocols and frames.
// cc: GUEST/lib/libsluice.a
// guest: arm64 musl
#include <sluice/frame.h>
#include <sluice/head.h>
#include <stropts.h>
#include <sys/stat.h>

#include "check.h"

int main(void)
{
	struct sluice_frame_info frames[4];
	char text[100], why[200];
	int master, port, far, fd = open_pipe(&far);
	FILE *file;

	FAILS(sluice_push(fd, "nmea:max=many", why, sizeof(why)), EINVAL);
	CHECK(!strcmp(why, "nmea: packet: `max` cannot be `many`; give a number from 1 to 66560"));
	FAILS(sluice_push(fd, "nmae", why, 24), EINVAL);
	CHECK(!strcmp(why, "there is no module or p"));
	FAILS(sluice_push(open("/dev/null", O_RDWR), "nmea", NULL, 0), ENOSTR);

	CHECK(sluice_push(fd, "nmea:payload", why, sizeof(why)) == 0 && !*why);
	send_text(far, "noise$PUBX,00*33\r\n$PUBX,04*37\r\n");
	CHECK(sluice_read_frames(fd, text, sizeof(text), frames, 4) == 2);
	CHECK(!memcmp(text, "PUBX,00PUBX,04", 14) && frames[1].length == 7 && frames[1].time > 0);

	CHECK((port = ioctl(open_terminal(&master), SLUICE_OPEN_STREAM, O_NONBLOCK)) >= 0);
	CHECK(isastream(port) == 1 && isatty(port) && ioctl(port, I_POP, 0) == 0);
	CHECK(sluice_push(port, "nmea:payload", NULL, 0) == 0);
	FAILS(sluice_read_frames(port, text, sizeof(text), frames, 4), EAGAIN);
	send_text(master, "$PUBX,00*33\r\n$PUBX,04*37\r\n");
	CHECK(sluice_read_frames(port, text, sizeof(text), frames, 4) == 2);

	mkdir("/tmp/sluice", 0755);
	mkdir("/tmp/sluice/protocols", 0755);
	CHECK(setenv("XDG_CONFIG_HOME", "/tmp", 1) == 0);
	CHECK((file = fopen("/tmp/sluice/protocols/in-c.conf", "w")) != NULL);
	CHECK(fputs("Modules = cobs check:sum=XOR\r\n", file) >= 0 && fclose(file) == 0);
	CHECK(sluice_insert(fd, 1, "in-c:hex=yes", NULL, 0) == 0);
	CHECK(sluice_get_arguments(fd, 1, text, sizeof(text)) == 21);
	CHECK(!strcmp(text, "check:sum=xor,hex=yes"));
	CHECK(sluice_set_arguments(fd, 1, "check:sum=lrc", NULL, 0) == 0);
	CHECK(sluice_get_arguments(fd, 1, text, 10) == 13 && !strcmp(text, "check:sum"));
	FAILS(sluice_insert(fd, 0, "in-c:hex=3", NULL, 0), EINVAL);
	FAILS(sluice_get_arguments(fd, 3, text, sizeof(text)), ENOENT);
	CHECK(unlink("/tmp/sluice/protocols/in-c.conf") == 0);
	puts("ok");
	return 0;
}
