//! Wakes whoever waits for a change, so that nothing has to poll.

use std::sync::Arc;

use tokio::sync::watch;

/// A hint that something is worth looking at again. It carries no state, so a spurious one is harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A share may be on offer.
    Work,
    /// A lease has ended, so a worker that was at its cap may take another.
    LeaseEnded,
    /// A job has ended or is gone.
    JobEnded,
    /// A job needs looking after, perhaps encoding or decoding.
    Upkeep,
    /// A token has stopped working.
    TokenWithdrawn,
    /// A renewal is wanted, or has ended.
    Renewal,
}

impl Event {
    pub const ALL: [Self; 6] =
        [Self::Work, Self::LeaseEnded, Self::JobEnded, Self::Upkeep, Self::TokenWithdrawn, Self::Renewal];
}

/// One counter for each kind of event.
#[derive(Clone, Default)]
pub struct Events(Arc<[watch::Sender<u64>; Event::ALL.len()]>);

impl Events {
    pub fn raise(&self, event: Event) {
        self.0[event as usize].send_modify(|count| *count += 1);
    }

    pub fn subscribe(&self, event: Event) -> watch::Receiver<u64> {
        self.0[event as usize].subscribe()
    }
}
