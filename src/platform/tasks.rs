//! Starts tokio's tasks.
//!
//! tokio compiles its whole machinery again for each type of task and of result. Here both are boxed, so it is compiled
//! once for all callers.

use std::any::Any;
use std::io;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use tokio::task::JoinHandle;

type Outcome = Box<dyn Any + Send>;

/// Work that has started, and goes on if this is dropped. If it panics, the error holds tokio's `JoinError`.
pub struct Task<T> {
    handle: JoinHandle<Outcome>,
    result: PhantomData<fn() -> T>,
}

pub fn spawn<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Task<T> {
    let work = work.map(|result| Box::new(result) as Outcome).boxed();
    Task { handle: tokio::spawn(work), result: PhantomData }
}

/// For file I/O and heavy computation.
pub fn spawn_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
    let work: Box<dyn FnOnce() -> Outcome + Send> = Box::new(move || Box::new(work()));
    Task { handle: tokio::task::spawn_blocking(work), result: PhantomData }
}

/// A value can be dropped after the runtime has ended, and then it must start no task.
pub fn can_spawn() -> bool {
    tokio::runtime::Handle::try_current().is_ok()
}

impl<T: 'static> Future for Task<T> {
    type Output = io::Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = ready!(poll_outcome(&mut self.handle, context))?;
        let result = outcome.downcast().map_err(unexpected)?;
        Poll::Ready(Ok(*result))
    }
}

fn unexpected(_: Outcome) -> io::Error {
    io::Error::other("a task gave a result of another type")
}

fn poll_outcome(handle: &mut JoinHandle<Outcome>, context: &mut Context<'_>) -> Poll<io::Result<Outcome>> {
    handle.poll_unpin(context).map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;
    use tokio::task::JoinError;

    use super::*;

    #[tokio::test]
    async fn a_result_keeps_its_type_even_if_that_is_a_box() {
        assert_eq!(spawn(async { 7_u8 }).await.unwrap(), 7);
        let boxed = spawn_blocking(|| Box::new("seven") as Outcome).await.unwrap();
        assert_eq!(boxed.downcast_ref(), Some(&"seven"));
    }

    #[tokio::test]
    async fn work_goes_on_when_its_task_is_dropped() {
        let (report, reported) = oneshot::channel();
        drop(spawn(async { report.send(7) }));
        assert_eq!(reported.await, Ok(7));
    }

    #[tokio::test]
    async fn a_panic_can_be_told_from_a_failure_of_the_disk() {
        let error = spawn_blocking::<()>(|| panic!("a bug")).await.unwrap_err();
        assert!(error.downcast::<JoinError>().unwrap().is_panic());
    }

    #[test]
    fn nothing_can_be_spawned_outside_the_runtime() {
        assert!(!can_spawn());
        assert!(tokio::runtime::Runtime::new().unwrap().block_on(async { can_spawn() }));
    }
}
