// SPDX-License-Identifier: GPL-2.0

//! A first program in a crate of its own, which tests/install/from-git builds.

use sluice::{Message, Stream};

fn main() -> std::io::Result<()> {
    let (near, far) = Stream::pipe()?;
    near.push("relay")?;
    near.putmsg(&Message::data("hello"))?;
    assert_eq!(far.getmsg()?, Some(Message::data("hello")));
    println!("{}", near.look()?);
    Ok(())
}
