// SPDX-License-Identifier: GPL-2.0

//! What a worker's threads do, each to a descriptor picked at random.

use std::os::fd::AsRawFd;

use abi::frame::{FrameInfo, ReadFrames, SLUICE_READ_FRAMES};
use abi::head::*;
use abi::hold::{Holder, SLUICE_AWAIT_UNUSED, SLUICE_HOLD, SLUICE_PORT_STATUS};
use abi::mux::*;
use abi::pty::*;
use abi::stropts::*;
use abi::tap::*;
use abi::termios::{Termios, *};
use abi::{Plain, crc16, gap, ldterm, text};
use guest::Errno;

use crate::call::{Fd, Outcome, address, ioctl, ioctl_with, system};
use crate::dice::{Dice, SLOTS};
use crate::{kinds, root, user_module};

/// A name, how often to choose it, and the deed.
pub type Action = (&'static str, usize, fn(&mut Dice) -> Outcome);

pub const ALL: &[Action] = &[
    ("open", 1, kinds::open),
    ("close", 1, |dice| system(libc::SYS_close, [dice.slot()])),
    ("read", 16, read),
    ("write", 24, write),
    ("splice", 1, splice),
    ("getmsg", 4, getmsg),
    ("putmsg", 8, putmsg),
    ("poll", 3, poll),
    ("epoll", 2, epoll),
    ("file flags", 3, set_file_flags),
    ("push", 5, push),
    ("pop", 3, |dice| ioctl(dice.slot(), I_POP, 0)),
    ("insert", 3, insert),
    ("remove", 2, remove),
    ("arguments", 5, arguments),
    ("read frames", 4, read_frames),
    ("stream descriptor", 2, |dice| {
        ioctl(dice.slot(), SLUICE_OPEN_STREAM, 0).and_then(|it| dice.keep([Fd(it)]))
    }),
    ("TAP_OPEN", 2, tap),
    ("TAP_WATCH", 2, watch),
    ("hold", 2, hold),
    ("USER_OPEN", 2, user_module::open),
    ("serve a module", 12, user_module::serve),
    ("write records", 4, user_module::write_records),
    ("link", 2, link),
    ("unlink", 1, unlink),
    ("mux channel", 3, open_channel),
    ("mux test", 1, |dice| some_link(dice).and_then(|(mux, id)| ioctl(mux, MUX_TEST, id as usize))),
    ("peer", 1, |dice| {
        ioctl(dice.slot(), TIOCGPTPEER, Fd::FLAGS).and_then(|it| dice.keep([Fd(it)]))
    }),
    ("pty ioctl", 3, pty_ioctl),
    ("flush", 2, flush),
    ("head option", 4, head_option),
    ("module ioctl", 5, module_ioctl),
    ("I_STR", 2, strioctl),
    ("I_SENDFD", 3, |dice| ioctl(dice.slot(), I_SENDFD, dice.slot())),
    ("I_RECVFD", 3, receive_fd),
    ("give to a process", 2, give),
    ("take from a process", 2, take),
    ("termios", 5, set_termios),
    ("TIOCSETD", 2, set_discipline),
    ("tty ioctl", 5, tty_ioctl),
    ("job control", 2, job_control),
    ("odd ioctl", 4, odd_ioctl),
];

/// Those that the head or a module takes a structure for.
const MODULE_COMMANDS: &[u32] = &[
    SLUICE_SET_SIGNALS,
    SLUICE_STREAM_STATUS,
    SLUICE_MODULE_STATUS,
    SLUICE_CATALOG,
    SLUICE_HOLD,
    SLUICE_AWAIT_UNUSED,
    SLUICE_PORT_STATUS,
    ldterm::LDTERM_GET_OPTIONS,
    ldterm::LDTERM_SET_OPTIONS,
    ldterm::LDTERM_GET_DROPPED,
    crc16::CRC16_GET_VARIANT,
    crc16::CRC16_SET_VARIANT,
    gap::GAP_GET_SILENCE,
    gap::GAP_SET_SILENCE,
    SLUICE_PTY_NAME,
    MUX_GET_OPTIONS,
    MUX_SET_OPTIONS,
    MUX_STATUS,
    abi::user::USER_SET_FLAGS,
    abi::user::USER_GET_ORPHANS,
];

fn read(dice: &mut Dice) -> Outcome {
    let size = dice.size();
    let count = system(libc::SYS_read, [dice.slot(), dice.buffer(size), size])?;
    assert!(count <= size, "a read of {size} bytes returned {count}");
    Ok(count)
}

fn write(dice: &mut Dice) -> Outcome {
    let size = dice.size();
    let count = system(libc::SYS_write, [dice.slot(), dice.data(size), size])?;
    assert!(count <= size, "a write of {size} bytes returned {count}");
    Ok(count)
}

/// From one stream to another, through the thread's own pipe.
fn splice(dice: &mut Dice) -> Outcome {
    let [out, into] = dice.pipe.each_ref().map(|end| end.as_raw_fd() as usize);
    let (size, flags) = (dice.size(), libc::SPLICE_F_NONBLOCK as usize);
    let _ = system(libc::SYS_splice, [dice.slot(), 0, into, 0, size, flags]);
    system(libc::SYS_splice, [out, 0, dice.slot(), 0, size, flags])
}

/// Half of a message, which may be absent or have a length that makes no sense.
fn part(dice: &mut Dice, absent: bool) -> StrBuf {
    let size = dice.size();
    let len = if absent { -1 } else { dice.int(size as i32..size as i32 + 1) };
    StrBuf { maxlen: len, len, buf: dice.data(size) }
}

fn parts(dice: &mut Dice) -> (StrBuf, StrBuf) {
    let (no_control, no_data) = (dice.bool(), dice.one_in(8));
    (part(dice, no_control), part(dice, no_data))
}

fn getmsg(dice: &mut Dice) -> Outcome {
    let (ctlbuf, databuf) = parts(dice);
    if dice.one_in(4) {
        let flags = dice.int(0..2) as u32;
        return ioctl_with(dice.slot(), I_PEEK, StrPeek { ctlbuf, databuf, flags });
    }
    let (band, flags) = dice.pick(&[(0, MSG_ANY), (0, MSG_ANY), (1, MSG_BAND), (0, MSG_HIPRI)]);
    ioctl_with(dice.slot(), I_GETPMSG, StrPmsg { ctlbuf, databuf, band, flags })
}

fn putmsg(dice: &mut Dice) -> Outcome {
    let (ctlbuf, databuf) = parts(dice);
    if dice.one_in(8) {
        let (flags, fildes, offset) = (dice.int(0..2) as u32, dice.slot() as i32, dice.int(0..9));
        let insert = StrFdInsert { ctlbuf, databuf, flags, fildes, offset };
        return ioctl_with(dice.slot(), I_FDINSERT, insert);
    }
    let flags = dice.pick(&[MSG_BAND, MSG_BAND, MSG_BAND | MSG_MARK, MSG_HIPRI]);
    let band = if dice.bool() { 0 } else { dice.int(0..4) };
    ioctl_with(dice.slot(), I_PUTPMSG, StrPmsg { ctlbuf, databuf, band, flags })
}

fn poll(dice: &mut Dice) -> Outcome {
    let mut fds =
        [(); 2].map(|()| libc::pollfd { fd: dice.slot() as i32, events: dice.i16(..), revents: 0 });
    system(libc::SYS_ppoll, [address(&mut fds), fds.len()])
}

/// An epoll set stays on a file's wait queues across a change of discipline.
fn epoll(dice: &mut Dice) -> Outcome {
    let edge = dice.pick(&[0, libc::EPOLLET as u32]);
    let mut event = libc::epoll_event { events: dice.u32(..0x400) | edge, u64: 0 };
    let event = address(&mut event);
    match dice.pick(&[libc::EPOLL_CTL_ADD, libc::EPOLL_CTL_ADD, libc::EPOLL_CTL_DEL, 0]) {
        0 => system(libc::SYS_epoll_pwait, [dice.epoll, event, 1, 1]),
        change => system(libc::SYS_epoll_ctl, [dice.epoll, change as usize, dice.slot(), event]),
    }
}

fn set_file_flags(dice: &mut Dice) -> Outcome {
    let flags = dice.pick(&[0, libc::O_NONBLOCK, libc::O_NONBLOCK, libc::O_ASYNC]);
    let fd = dice.slot();
    system(libc::SYS_fcntl, [fd, libc::F_SETOWN as usize, std::process::id() as usize])?;
    system(libc::SYS_fcntl, [fd, libc::F_SETFL as usize, flags as usize])
}

fn module(dice: &mut Dice) -> &'static str {
    let modules = &dice.tally.modules;
    &modules[dice.usize(..modules.len())]
}

fn push(dice: &mut Dice) -> Outcome {
    let name = module(dice);
    let outcome = ioctl_with::<ModuleName>(dice.slot(), I_PUSH, text::pack(name.as_bytes()));
    dice.tally.count(name, outcome.is_ok());
    outcome
}

fn insert(dice: &mut Dice) -> Outcome {
    let (position, name) = (dice.int(0..4) as u32, text::pack(module(dice).as_bytes()));
    ioctl_with(dice.slot(), SLUICE_INSERT, Placement { position, name })
}

/// Formats that random bytes often fit, and one that is refused.
const TEXTS: &[&str] = &[
    "packet:length=0,sum=crc-3/gsm,timeout=1",
    "packet:sync=00/0a/20/61,length=1,length-width=2,max=60000,sum=xor,payload=no,timeout=5",
    "packet:sync=61/0a,length=1,escape=20,sync=20,text=line,trailer=0a",
    "delim:payload=no,timeout=1",
    "delim:start=20,end=0a0d,max=9",
    "hdlc:flag=0a,sum=crc-16/x-25",
    "modbus:payload=no,drop-echo,timeout=1",
    "check:sum=lrc,hex=all",
    "ldterm:line-limit=9000",
    "gap:silence=100",
    "packet:sync=",
];

fn arguments(dice: &mut Dice) -> Outcome {
    let (position, text) = (dice.int(0..3) as u32, text::pack(dice.pick(TEXTS).as_bytes()));
    let command = dice.pick(&[SLUICE_PUSH, SLUICE_SET_ARGUMENTS, SLUICE_GET_ARGUMENTS]);
    ioctl_with(dice.slot(), command, ModuleText { position, text, ..Plain::ZERO })
}

fn read_frames(dice: &mut Dice) -> Outcome {
    let (size, count) = (dice.size(), dice.pick(&[0, 1, 17, 1000]));
    let (buffer, frames) = (dice.buffer(size), dice.buffer(count * size_of::<FrameInfo>()));
    let (size, count, buffer, frames) = (size as u32, count as u32, buffer as u64, frames as u64);
    let asked = ReadFrames { buffer, frames, size, count, reserved: 0 };
    ioctl_with(dice.slot(), SLUICE_READ_FRAMES, asked)
}

fn remove(dice: &mut Dice) -> Outcome {
    let position = dice.int(0..4) as u32;
    ioctl_with(dice.slot(), SLUICE_REMOVE, Placement { position, ..Plain::ZERO })
}

fn hold(dice: &mut Dice) -> Outcome {
    let (raise, lower) = (dice.pick(&[0, TIOCM_DTR]), dice.pick(&[0, TIOCM_RTS]));
    ioctl_with(dice.slot(), SLUICE_HOLD, Holder { flags: dice.u32(..32), raise, lower, pid: 0 })
}

/// The reader takes a slot like any stream.
fn tap(dice: &mut Dice) -> Outcome {
    let (position, buffer) = (dice.int(TAP_BOTTOM..3), dice.pick(&[0, TAP_BUFFER_MIN]));
    let reader = ioctl_with(dice.slot(), TAP_OPEN, TapOpen { position, buffer, reserved: 0 })?;
    dice.keep([Fd(reader)])
}

/// Watches a slot, or the serial port by its node.
fn watch(dice: &mut Dice) -> Outcome {
    let (port, flags) = (root::serial_port().as_ptr() as usize, libc::O_PATH as usize);
    let node =
        system(libc::SYS_openat, [0, port, flags]).map(Fd).ok().filter(|_| dice.u8(..4) == 0);
    let fd = node.as_ref().map_or(dice.slot(), |node| node.0) as i32;
    let position = if dice.bool() { TAP_BOTTOM } else { dice.int(TAP_BOTTOM..3) };
    let asked = TapWatch { fd, position, buffer: TAP_BUFFER_MIN, ..Plain::ZERO };
    let echo = Fd::open(c"/dev/streams/echo")?;
    let reader =
        ioctl_with(if dice.u8(..4) == 0 { dice.slot() } else { echo.0 }, TAP_WATCH, asked)?;
    dice.keep([Fd(reader)])
}

/// Links anything, be it a channel or a multiplexor, under a new multiplexor or an old one.
fn link(dice: &mut Dice) -> Outcome {
    if dice.bool() {
        return ioctl(dice.slot(), dice.pick(&[I_LINK, I_LINK, I_LINK, I_PLINK]), dice.slot());
    }
    let mux = Fd::open(c"/dev/streams/mux")?;
    ioctl(mux.0, I_LINK, dice.slot())?;
    dice.keep([mux])
}

/// A multiplexor among the slots, and its first link.
fn some_link(dice: &mut Dice) -> Result<(usize, i32), Errno> {
    let mut status = MuxStatus::ZERO;
    let mut slots = [(); 4].map(|()| dice.slot()).into_iter();
    let mux = slots.find(|&slot| ioctl(slot, MUX_STATUS, address(&mut status)).is_ok());
    Ok((mux.ok_or(Errno::NOENT)?, status.link))
}

fn unlink(dice: &mut Dice) -> Outcome {
    let (mux, link) = some_link(dice)?;
    ioctl(mux, I_UNLINK, dice.pick(&[link, link, MUXID_ALL, 0]) as usize)
}

fn open_channel(dice: &mut Dice) -> Outcome {
    let (mux, link) = some_link(dice)?;
    let (channel, options) = (dice.int(1..3) as u32, dice.pick(&[0, 0, MUX_UNREADY]));
    let flags = (libc::O_RDWR | dice.pick(&[0, libc::O_NONBLOCK])) as u32;
    dice.keep([Fd(ioctl_with(mux, MUX_OPEN, MuxOpen { link, channel, flags, options })?)])
}

fn pty_ioctl(dice: &mut Dice) -> Outcome {
    let command = dice.pick(&[
        SLUICE_PTY_SET_OPTIONS,
        SLUICE_PTY_GARBLE,
        SLUICE_PTY_INTERRUPT,
        SLUICE_PTY_SENT,
    ]);
    ioctl(dice.slot(), command, dice.int(0..8) as usize)
}

fn flush(dice: &mut Dice) -> Outcome {
    let (fd, which) = (dice.slot(), dice.int(1..4));
    match dice.u8(..3) {
        0 => ioctl(fd, I_FLUSH, which as usize),
        1 => ioctl(fd, TCFLSH, (which as usize).wrapping_sub(1)),
        _ => ioctl_with(fd, I_FLUSHBAND, BandInfo { bi_pri: dice.u8(..4), bi_flag: which }),
    }
}

fn head_option(dice: &mut Dice) -> Outcome {
    let fd = dice.slot();
    match dice.u8(..5) {
        0 => ioctl(fd, I_SRDOPT, (dice.int(0..3) | dice.pick(&[0, RPROTDAT, RPROTDIS])) as usize),
        1 => ioctl(fd, I_SWROPT, dice.int(0..4) as usize),
        2 => ioctl(fd, I_SETSIG, dice.int(0..0x400) as usize),
        3 => ioctl_with(fd, I_SETCLTIME, dice.pick(&[0, 1, 300_000])),
        _ => {
            let command = dice.pick(&[I_NREAD, I_LOOK, I_GETBAND, I_GETSIG, FIONREAD, TIOCOUTQ]);
            ioctl(fd, command, dice.buffer(size_of::<ModuleName>()))
        }
    }
}

fn size_of_argument(command: u32) -> usize {
    let (taken, returned) = abi::ioctl::sizes(command);
    taken.max(returned)
}

fn module_ioctl(dice: &mut Dice) -> Outcome {
    let (fd, command) = (dice.slot(), dice.pick(MODULE_COMMANDS));
    match command {
        ldterm::LDTERM_SET_OPTIONS if dice.bool() => {
            let line_limit = dice.int(4096..100_000) as u32;
            ioctl_with(fd, command, ldterm::LdtermOptions { line_limit, flags: dice.u32(..2) })
        }
        _ => ioctl(fd, command, dice.structure(size_of_argument(command))),
    }
}

fn strioctl(dice: &mut Dice) -> Outcome {
    let command = match dice.u8(..4) {
        0 => dice.u32(TCGETS..=TIOCGPTPEER),
        1 => dice.pick(&[TCGETS2, TCSETS2, TCSETSW2, TCSETSF2]),
        _ => dice.pick(MODULE_COMMANDS),
    };
    let size = if dice.one_in(4) { dice.size() } else { size_of_argument(command) };
    let request: StrIoctl = StrIoctl {
        ic_cmd: command as i32,
        ic_timout: dice.int(-1..2),
        ic_len: dice.int(size as i32..size as i32 + 1),
        ic_dp: dice.structure(size),
    };
    ioctl_with(dice.slot(), I_STR, request)
}

fn receive_fd(dice: &mut Dice) -> Outcome {
    let mut received = StrRecvFd::ZERO;
    let fd = dice.slot();
    // By chance a file is seldom first in the queue. A pipe's other end starts in the slot before.
    if dice.bool() {
        ioctl(fd, I_FLUSH, FLUSHR as usize)?;
        ioctl(fd - 1, I_SENDFD, Fd::open(c"/dev/streams/echo")?.0)?;
    }
    ioctl(fd, I_RECVFD, address(&mut received))?;
    dice.keep([Fd(received.fd as usize)])
}

/// Sends or receives a descriptor on the workers' socket.
fn pass(call: libc::c_long, socket: usize, fd: i32) -> Result<i32, Errno> {
    const LENGTH: usize = size_of::<libc::cmsghdr>() + size_of::<i32>();
    #[repr(C)]
    struct Rights(libc::cmsghdr, i32);
    let (cmsg_level, cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
    let mut rights = Rights(libc::cmsghdr { cmsg_len: LENGTH, cmsg_level, cmsg_type }, fd);
    // A `struct msghdr` with no name and no data.
    let mut message = [0, 0, 0, 0, address(&mut rights), size_of::<Rights>(), 0];
    system(call, [socket, address(&mut message), libc::MSG_DONTWAIT as usize]).map(|_| rights.1)
}

fn give(dice: &mut Dice) -> Outcome {
    pass(libc::SYS_sendmsg, dice.exchange[0], dice.slot() as i32).map(|_| 0)
}

fn take(dice: &mut Dice) -> Outcome {
    dice.keep([Fd(pass(libc::SYS_recvmsg, dice.exchange[1], -1)? as usize)])
}

fn set_termios(dice: &mut Dice) -> Outcome {
    let mut modes = Termios::STANDARD;
    if dice.bool() {
        (modes.iflag, modes.oflag, modes.lflag) = (0, 0, 0);
    }
    for flags in [&mut modes.iflag, &mut modes.oflag, &mut modes.cflag, &mut modes.lflag] {
        if dice.bool() {
            *flags ^= dice.u32(..) & dice.u32(..);
        }
    }
    (modes.cc[VMIN], modes.cc[VTIME]) = (dice.int(0..3) as u8, dice.int(0..2) as u8);
    modes.cc[dice.usize(..=VEOL2)] = dice.pick(b"\0a\n\x03\xff");
    (modes.ispeed, modes.ospeed) = (dice.int(0..1) as u32, dice.int(0..4_000_000) as u32);
    ioctl_with(dice.slot(), dice.pick(&[TCSETS, TCSETS2, TCSETSW2, TCSETSF2]), modes)
}

fn set_discipline(dice: &mut Dice) -> Outcome {
    const N_NULL: i32 = 27;
    let number = dice.pick(&[0, 0, abi::DISCIPLINE, abi::DISCIPLINE, abi::DISCIPLINE, N_NULL, -1]);
    ioctl_with(dice.slot(), libc::TIOCSETD, number)
}

fn tty_ioctl(dice: &mut Dice) -> Outcome {
    use libc::{TIOCCBRK, TIOCGICOUNT, TIOCMIWAIT, TIOCSBRK, TIOCSIG, TIOCSRS485, TIOCSTI};
    let fd = dice.slot();
    match dice.u8(..8) {
        0 | 1 => ioctl(fd, TCXONC, dice.int(0..4) as usize),
        2 => ioctl(fd, dice.pick(&[TCSBRK.into(), TIOCSBRK, TIOCCBRK]), dice.usize(..2)),
        3 => ioctl(fd, TIOCSIG, dice.int(2..4) as usize),
        4 => ioctl(fd, TIOCMIWAIT, dice.int(0..0x200) as usize),
        5 => ioctl(fd, TIOCSTI, dice.data(1)),
        _ => {
            let ours = dice.pick(&[TIOCPKT, TIOCSWINSZ, TIOCMGET, TIOCMSET, TIOCMBIS, TIOCMBIC]);
            let command = dice.pick(&[ours.into(), ours.into(), TIOCGICOUNT, TIOCSRS485]);
            let argument = dice.structure(80);
            ioctl_without_loopback(dice, fd, command, argument)
        }
    }
}

fn job_control(dice: &mut Dice) -> Outcome {
    let fd = dice.slot();
    match dice.u8(..5) {
        0 | 1 => ioctl(fd, libc::TIOCSCTTY, 0),
        2 => ioctl(fd, libc::TIOCNOTTY, 0),
        3 => ioctl_with(fd, TIOCSPGRP, std::process::id()),
        // A thread's number passes for another group, which leaves the process in the background.
        _ => ioctl_with(fd, TIOCSPGRP, rustix::thread::gettid().as_raw_nonzero()),
    }
}

/// Any number near the real ones, with any argument.
fn odd_ioctl(dice: &mut Dice) -> Outcome {
    let command = match dice.u8(..3) {
        0 => dice.u32(I_NREAD..=I_ISASTREAM + 1),
        1 => dice.u32(TCGETS..0x5460),
        _ => (dice.u32(..4) << 30) | (dice.u32(..65) << 16) | abi::ioctl::none(dice.u32(..0xa0)),
    };
    let argument = match dice.u8(..4) {
        _ if matches!(command, I_SENDFD | I_LINK) => dice.usize(SLOTS.start - 1..=SLOTS.end),
        _ if u64::from(command) == libc::TIOCSETD => dice.usize(..2),
        0 => dice.int(0..8) as usize,
        _ => dice.structure(256),
    };
    let fd = dice.slot();
    ioctl_without_loopback(dice, fd, command.into(), argument)
}

/// QEMU's PL011 can empty its FIFO at open and leave the interrupt raised until the next byte. In
/// loopback mode none comes, and a CPU stays in the stock driver's handler.
fn ioctl_without_loopback(dice: &mut Dice, fd: usize, command: u64, argument: usize) -> Outcome {
    const TIOCM_LOOP: i32 = 0x8000;
    match command {
        libc::TIOCMSET | libc::TIOCMBIS if !*root::HAS_MINI_UART => {
            ioctl_with(fd, command, dice.int(0..8) & !TIOCM_LOOP)
        }
        _ => ioctl(fd, command, argument),
    }
}
