//! A wrapper that notices when a future or a stream is dropped before its end.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    thread,
};

use futures_util::{FutureExt, Stream, StreamExt};

/// Behaves as the future or the stream inside it. If it is dropped before the end, it passes the
/// unfinished rest to `on_drop`.
pub(super) struct DropGuard<T, OnDrop: FnMut(T)> {
    /// `None` once the end has been reached.
    rest: Option<T>,
    on_drop: OnDrop,
}

impl<T, OnDrop: FnMut(T)> DropGuard<T, OnDrop> {
    pub fn new(inner: T, on_drop: OnDrop) -> Self {
        Self {
            rest: Some(inner),
            on_drop,
        }
    }
}

impl<T, OnDrop: FnMut(T)> Drop for DropGuard<T, OnDrop> {
    fn drop(&mut self) {
        // A future that has panicked must not be polled again.
        if thread::panicking() {
            return;
        }
        if let Some(rest) = self.rest.take() {
            (self.on_drop)(rest);
        }
    }
}

impl<T: Future + Unpin, OnDrop: FnMut(T) + Unpin> Future for DropGuard<T, OnDrop> {
    type Output = T::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T::Output> {
        let rest = self.rest.as_mut();
        let future = rest.expect("a future is not polled after its end");

        let output = ready!(future.poll_unpin(context));
        self.rest = None;
        Poll::Ready(output)
    }
}

impl<T: Stream + Unpin, OnDrop: FnMut(T) + Unpin> Stream for DropGuard<T, OnDrop> {
    type Item = T::Item;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T::Item>> {
        // A compression layer polls a body once more after its end.
        let Some(stream) = self.rest.as_mut() else {
            return Poll::Ready(None);
        };

        let item = ready!(stream.poll_next_unpin(context));
        if item.is_none() {
            self.rest = None;
        }
        Poll::Ready(item)
    }
}
