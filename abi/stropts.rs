// SPDX-License-Identifier: MIT

//! POSIX's `<stropts.h>`, with the values that musl gives it. POSIX documents each name.
//!
//! A struct's parameter `P` is the integer that holds a pointer: `u32` for a 32-bit program.

#![allow(missing_docs)]

pub const I_NREAD: u32 = 0x5301;
pub const I_PUSH: u32 = 0x5302;
pub const I_POP: u32 = 0x5303;
pub const I_LOOK: u32 = 0x5304;
pub const I_FLUSH: u32 = 0x5305;
pub const I_SRDOPT: u32 = 0x5306;
pub const I_GRDOPT: u32 = 0x5307;
pub const I_STR: u32 = 0x5308;
pub const I_SETSIG: u32 = 0x5309;
pub const I_GETSIG: u32 = 0x530a;
pub const I_FIND: u32 = 0x530b;
pub const I_LINK: u32 = 0x530c;
pub const I_UNLINK: u32 = 0x530d;
pub const I_RECVFD: u32 = 0x530e;
pub const I_PEEK: u32 = 0x530f;
pub const I_FDINSERT: u32 = 0x5310;
pub const I_SENDFD: u32 = 0x5311;
pub const I_SWROPT: u32 = 0x5313;
pub const I_GWROPT: u32 = 0x5314;
pub const I_LIST: u32 = 0x5315;
pub const I_PLINK: u32 = 0x5316;
pub const I_PUNLINK: u32 = 0x5317;
pub const I_FLUSHBAND: u32 = 0x531c;
pub const I_CKBAND: u32 = 0x531d;
pub const I_GETBAND: u32 = 0x531e;
pub const I_ATMARK: u32 = 0x531f;
pub const I_SETCLTIME: u32 = 0x5320;
pub const I_GETCLTIME: u32 = 0x5321;
pub const I_CANPUT: u32 = 0x5322;

// Linux has no getmsg, putmsg or isastream call. These are OpenSS7's numbers for them.
pub const I_GETPMSG: u32 = 0x532a;
pub const I_PUTPMSG: u32 = 0x532b;
pub const I_ISASTREAM: u32 = 0x532e;

pub const FLUSHR: i32 = 1;
pub const FLUSHW: i32 = 2;
pub const FLUSHRW: i32 = 3;
pub const FLUSHBAND: i32 = 4;

pub const S_INPUT: i32 = 0x1;
pub const S_HIPRI: i32 = 0x2;
pub const S_OUTPUT: i32 = 0x4;
pub const S_WRNORM: i32 = S_OUTPUT;
pub const S_MSG: i32 = 0x8;
pub const S_ERROR: i32 = 0x10;
pub const S_HANGUP: i32 = 0x20;
pub const S_RDNORM: i32 = 0x40;
pub const S_RDBAND: i32 = 0x80;
pub const S_WRBAND: i32 = 0x100;
pub const S_BANDURG: i32 = 0x200;

pub const RNORM: i32 = 0;
pub const RMSGD: i32 = 1;
pub const RMSGN: i32 = 2;
pub const RPROTDAT: i32 = 0x4;
pub const RPROTDIS: i32 = 0x8;
pub const RPROTNORM: i32 = 0x10;
pub const RPROTMASK: i32 = 0x1c;

pub const SNDZERO: i32 = 1;
pub const SNDPIPE: i32 = 2;
pub const ANYMARK: i32 = 1;
pub const LASTMARK: i32 = 2;

pub const RS_HIPRI: i32 = 1;
pub const MSG_HIPRI: i32 = 1;
pub const MSG_ANY: i32 = 2;
pub const MSG_BAND: i32 = 4;
pub const MORECTL: i32 = 1;
pub const MOREDATA: i32 = 2;

pub const FMNAMESZ: usize = 8;
pub const MUXID_ALL: i32 = -1;

/// A module's name, padded with NULs: `struct str_mlist`.
pub type ModuleName = [u8; FMNAMESZ + 1];

crate::plain! {
    pub struct StrBuf<P> {
        pub maxlen: i32,
        pub len: i32,
        pub buf: P,
    }

    pub struct StrPeek<P> {
        pub ctlbuf: StrBuf<P>,
        pub databuf: StrBuf<P>,
        pub flags: u32,
    }

    pub struct StrFdInsert<P> {
        pub ctlbuf: StrBuf<P>,
        pub databuf: StrBuf<P>,
        pub flags: u32,
        pub fildes: i32,
        pub offset: i32,
    }

    pub struct StrIoctl<P> {
        pub ic_cmd: i32,
        pub ic_timout: i32,
        pub ic_len: i32,
        pub ic_dp: P,
    }

    pub struct StrRecvFd {
        pub fd: i32,
        pub uid: u32,
        pub gid: u32,
        pub fill: [u8; 8],
    }

    pub struct StrList<P> {
        pub sl_nmods: i32,
        pub sl_modlist: P,
    }

    pub struct BandInfo {
        pub bi_pri: u8,
        pub bi_flag: i32,
    }

    /// The argument of `I_GETPMSG` and `I_PUTPMSG`, with the flags of `getpmsg` and `putpmsg`.
    pub struct StrPmsg<P> {
        pub ctlbuf: StrBuf<P>,
        pub databuf: StrBuf<P>,
        pub band: i32,
        pub flags: i32,
    }
}
