//! Bounds the open connections, and still lets every newcomer in.
//!
//! Who is calling is known only once a request has been read, so turning newcomers away would turn the owner away too.
//! A connection that is not serving a token's request waits in the lobby, and is closed when a newcomer needs its place.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use super::lock;
use super::throttle::network;

pub(super) struct Lobby {
    places: Arc<Semaphore>,
    /// By network, and then by how long each has waited.
    waiting: Mutex<HashMap<IpAddr, BTreeMap<u64, CancellationToken>>>,
    next_ticket: AtomicU64,
}

/// An open connection.
pub(super) struct Guest {
    lobby: Arc<Lobby>,
    network: IpAddr,
    state: Mutex<State>,
    /// Cancelled when the connection must close.
    pub evicted: CancellationToken,
}

#[derive(Default)]
struct State {
    /// Pipelined requests can overlap.
    requests: usize,
    /// Its key among the waiting, while it has no request.
    ticket: u64,
}

impl Lobby {
    pub fn new(most_open: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(most_open));
        Arc::new(Self { places, waiting: Mutex::default(), next_ticket: AtomicU64::new(0) })
    }

    /// Hold the permit until the socket is closed.
    pub async fn admit(self: &Arc<Self>, address: IpAddr) -> (Arc<Guest>, OwnedSemaphorePermit) {
        let place = loop {
            if self.places.available_permits() == 0 {
                self.evict_one();
            }
            // Nobody may have been in the lobby just then.
            let freed = tokio::time::timeout(Duration::from_millis(100), self.places.clone().acquire_owned());
            let Ok(acquired) = freed.await else { continue };
            if let Ok(place) = acquired {
                break place;
            }
        };
        let lobby = self.clone();
        let network = network(address);
        let guest = Arc::new(Guest { lobby, network, state: Mutex::default(), evicted: CancellationToken::new() });
        guest.enter_lobby(&mut lock(&guest.state));
        (guest, place)
    }

    /// The longest wait in the most crowded network goes, so that a flood displaces only itself.
    fn evict_one(&self) {
        let mut waiting = lock(&self.waiting);
        let crowded = waiting.values_mut().max_by_key(|queue| (queue.len(), Reverse(queue.keys().next().copied())));
        if let Some((_, evicted)) = crowded.and_then(BTreeMap::pop_first) {
            evicted.cancel();
        }
    }
}

impl Guest {
    pub fn start_request(&self) {
        let mut state = lock(&self.state);
        state.requests += 1;
        self.leave_lobby(&state);
    }

    pub fn end_request(&self) {
        let mut state = lock(&self.state);
        state.requests -= 1;
        if state.requests == 0 {
            self.enter_lobby(&mut state);
        }
    }

    fn enter_lobby(&self, state: &mut State) {
        state.ticket = self.lobby.next_ticket.fetch_add(1, Ordering::Relaxed);
        lock(&self.lobby.waiting).entry(self.network).or_default().insert(state.ticket, self.evicted.clone());
    }

    fn leave_lobby(&self, state: &State) {
        let mut waiting = lock(&self.lobby.waiting);
        let Some(queue) = waiting.get_mut(&self.network) else { return };
        queue.remove(&state.ticket);
        if queue.is_empty() {
            waiting.remove(&self.network);
        }
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.leave_lobby(&lock(&self.state));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stays open until it is evicted.
    async fn connect(lobby: &Arc<Lobby>, address: &str) -> Arc<Guest> {
        let (guest, place) = lobby.admit(address.parse().unwrap()).await;
        let evicted = guest.evicted.clone();
        tokio::spawn(async move {
            evicted.cancelled().await;
            drop(place);
        });
        guest
    }

    #[tokio::test]
    async fn a_flood_displaces_its_own_oldest_and_nobody_who_is_being_served() {
        let lobby = Lobby::new(4);
        let mut guests = vec![connect(&lobby, "192.0.2.1").await, connect(&lobby, "2001:db8::").await];
        guests[1].start_request();
        for host in 1..=4 {
            guests.push(connect(&lobby, &format!("2001:db8::{host}")).await);
        }
        let evicted: Vec<_> = guests.iter().map(|guest| guest.evicted.is_cancelled()).collect();
        assert_eq!(evicted, [false, false, true, true, false, false]);
        drop(guests);
        assert!(lock(&lobby.waiting).is_empty());
    }
}
