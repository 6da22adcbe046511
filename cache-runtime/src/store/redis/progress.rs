//! Tells a connection that is busy from one that is dead. Only a dead one times out.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::tasks::unless_stalled;

/// This many bytes count as much as one answered request. Fewer may be only pushes.
const STEP: u64 = 16 << 10;

#[derive(Default)]
pub(super) struct Progress(AtomicU64);

impl Progress {
    /// Waits for `reply`, unless the connection makes no progress for `timeout`.
    pub async fn watch<T>(&self, timeout: Duration, reply: impl Future<Output = T>) -> Option<T> {
        let steps = || self.0.load(Relaxed) / STEP;
        let reply = unless_stalled(timeout, steps, reply).await?;
        self.0.fetch_add(STEP, Relaxed);
        Some(reply)
    }
}

/// A socket that counts its progress.
pub(super) struct Counted<S> {
    socket: S,
    progress: Arc<Progress>,
    /// The system takes bytes for a dead peer until its buffer is full. So only what it takes after
    /// that shows progress.
    was_full: bool,
}

impl<S> Counted<S> {
    pub fn new(socket: S, progress: &Arc<Progress>) -> Self {
        Self {
            socket,
            progress: Arc::clone(progress),
            was_full: false,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Counted<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        (self.progress.0).fetch_add((buffer.filled().len() - before) as u64, Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Counted<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(cx, bytes);
        if let (true, Poll::Ready(Ok(count))) = (self.was_full, &written) {
            self.progress.0.fetch_add(*count as u64, Relaxed);
        }
        self.was_full = written.is_pending();
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
