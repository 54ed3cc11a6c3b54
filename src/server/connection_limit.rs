//! Bounds the open connections, and still accepts every new one.
//!
//! Who is calling is known only once a request has been read, so refusing new connections would refuse the owner too.
//! A connection that is not serving a token's request is idle, and is closed when a new one needs its permit.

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

pub(super) struct ConnectionLimit {
    permits: Arc<Semaphore>,
    /// By network, and then by how long each has been idle.
    idle: Mutex<HashMap<IpAddr, BTreeMap<u64, CancellationToken>>>,
    next_idle_key: AtomicU64,
}

pub(super) struct OpenConnection {
    limit: Arc<ConnectionLimit>,
    network: IpAddr,
    state: Mutex<State>,
    /// Cancelled when the connection must close.
    pub evicted: CancellationToken,
}

#[derive(Default)]
struct State {
    /// Pipelined requests can overlap.
    requests: usize,
    /// Its key among the idle, while it has no request.
    idle_key: u64,
}

impl ConnectionLimit {
    pub fn new(most_open: usize) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(most_open));
        Arc::new(Self { permits, idle: Mutex::default(), next_idle_key: AtomicU64::new(0) })
    }

    /// Hold the permit until the socket is closed.
    pub async fn admit(self: &Arc<Self>, address: IpAddr) -> (Arc<OpenConnection>, OwnedSemaphorePermit) {
        let permit = loop {
            if self.permits.available_permits() == 0 {
                self.evict_one();
            }
            // No connection may have been idle just then.
            let freed = tokio::time::timeout(Duration::from_millis(100), self.permits.clone().acquire_owned());
            let Ok(acquired) = freed.await else { continue };
            if let Ok(permit) = acquired {
                break permit;
            }
        };
        let limit = self.clone();
        let network = network(address);
        let connection =
            Arc::new(OpenConnection { limit, network, state: Mutex::default(), evicted: CancellationToken::new() });
        connection.mark_idle(&mut lock(&connection.state));
        (connection, permit)
    }

    /// Closes the longest idle connection of the network that has the most, so that a flood displaces only itself.
    fn evict_one(&self) {
        let mut idle = lock(&self.idle);
        let crowded = idle.values_mut().max_by_key(|queue| (queue.len(), Reverse(queue.keys().next().copied())));
        if let Some((_, evicted)) = crowded.and_then(BTreeMap::pop_first) {
            evicted.cancel();
        }
    }
}

impl OpenConnection {
    pub fn start_request(&self) {
        let mut state = lock(&self.state);
        state.requests += 1;
        self.unmark_idle(&state);
    }

    pub fn end_request(&self) {
        let mut state = lock(&self.state);
        state.requests -= 1;
        if state.requests == 0 {
            self.mark_idle(&mut state);
        }
    }

    fn mark_idle(&self, state: &mut State) {
        state.idle_key = self.limit.next_idle_key.fetch_add(1, Ordering::Relaxed);
        lock(&self.limit.idle).entry(self.network).or_default().insert(state.idle_key, self.evicted.clone());
    }

    fn unmark_idle(&self, state: &State) {
        let mut idle = lock(&self.limit.idle);
        let Some(queue) = idle.get_mut(&self.network) else { return };
        queue.remove(&state.idle_key);
        if queue.is_empty() {
            idle.remove(&self.network);
        }
    }
}

impl Drop for OpenConnection {
    fn drop(&mut self) {
        self.unmark_idle(&lock(&self.state));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stays open until it is evicted.
    async fn connect(limit: &Arc<ConnectionLimit>, address: &str) -> Arc<OpenConnection> {
        let (connection, permit) = limit.admit(address.parse().unwrap()).await;
        let evicted = connection.evicted.clone();
        tokio::spawn(async move {
            evicted.cancelled().await;
            drop(permit);
        });
        connection
    }

    #[tokio::test]
    async fn a_flood_displaces_its_own_oldest_and_nobody_who_is_being_served() {
        let limit = ConnectionLimit::new(4);
        let mut connections = vec![connect(&limit, "192.0.2.1").await, connect(&limit, "2001:db8::").await];
        connections[1].start_request();
        for host in 1..=4 {
            connections.push(connect(&limit, &format!("2001:db8::{host}")).await);
        }
        let evicted: Vec<_> = connections.iter().map(|connection| connection.evicted.is_cancelled()).collect();
        assert_eq!(evicted, [false, false, true, true, false, false]);
        drop(connections);
        assert!(lock(&limit.idle).is_empty());
    }
}
