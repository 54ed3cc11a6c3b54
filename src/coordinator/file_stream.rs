//! A file that is sent to the owner while it is being made.

use std::io::{self, BufWriter, Write};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::mpsc;

use super::memory::Reservation;
use crate::platform::tasks;

pub type FileStream = BoxStream<'static, io::Result<Bytes>>;

/// What `write` writes. It may block, and `memory` stays reserved until it is done.
pub fn written(
    memory: Reservation,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
) -> FileStream {
    let (sender, mut receiver) = mpsc::channel(2);
    tasks::spawn_blocking(move || {
        let _memory = memory;
        let mut out = BufWriter::with_capacity(256 << 10, Channel(sender.clone()));
        if let Err(error) = write(&mut out).and_then(|()| out.flush()) {
            let _ = sender.blocking_send(Err(error));
        }
    });
    stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
}

struct Channel(mpsc::Sender<io::Result<Bytes>>);

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
