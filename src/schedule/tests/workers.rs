//! The simulator's volunteers.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Rng;

use crate::protocol::WorkerId;
use crate::schedule::{Capacity, Poll};

#[derive(Clone, Copy, PartialEq)]
pub enum Character {
    /// Honest, and present throughout, though it may be restarted.
    Stayer,
    /// Honest, and comes and goes.
    Visitor,
    /// Has too little memory for any share.
    Small,
    /// Takes shares, and never delivers.
    Staller,
    LoudLiar,
    /// Passes the check, and spoils the product.
    QuietLiar,
}

/// What a worker does in the end with a lease.
#[derive(Clone, Copy, PartialEq)]
pub enum Deed {
    Deliver,
    HandBack,
    /// Stop sending heartbeats.
    Forget,
}

impl Character {
    pub fn any(rng: &mut Rng) -> Self {
        match rng.random_range(0..24) {
            0 => Self::Small,
            1 | 2 => Self::Staller,
            3 => Self::LoudLiar,
            4 => Self::QuietLiar,
            _ => Self::Visitor,
        }
    }
}

pub struct Worker {
    pub id: WorkerId,
    pub character: Character,
    pub is_running: bool,
    /// It then counts as having no memory.
    pub is_revoked: bool,
    pub polled_at: Option<i64>,
    /// What it will do with the lease in hand, and when.
    pub task: Option<(Deed, i64)>,
    restarts_left: u32,
}

impl Worker {
    pub fn new(number: usize, character: Character, rng: &mut Rng) -> Self {
        let is_running = character == Character::Stayer || rng.random_bool(0.8);
        Self {
            id: format!("w{number}").into(),
            character,
            is_running,
            is_revoked: false,
            polled_at: is_running.then_some(0),
            task: None,
            restarts_left: rng.random_range(0..3),
        }
    }

    pub fn memory(&self) -> u64 {
        if self.character == Character::Small || self.is_revoked { 1 } else { u64::MAX }
    }

    pub fn capacity(&self) -> Capacity {
        Capacity::new(self.memory(), true)
    }

    pub fn poll(&self) -> Poll {
        Poll {
            worker: self.id.clone(),
            capacity: self.capacity(),
            idempotency_key: None,
            max_operations: None,
            lease_id: String::new().into(),
        }
    }

    pub fn lies(&self) -> bool {
        matches!(self.character, Character::LoudLiar | Character::QuietLiar)
    }

    pub fn would_deliver(&self) -> bool {
        self.is_running && !self.is_revoked && matches!(self.character, Character::Stayer | Character::Visitor)
    }

    pub fn take_lease(&mut self, now: i64, rng: &mut Rng) {
        let drops = self.character == Character::Staller || (self.restarts_left > 0 && rng.random_bool(0.4));
        self.restarts_left = self.restarts_left.saturating_sub(drops.into());
        let deed = if drops { [Deed::HandBack, Deed::Forget][rng.random_range(0..2)] } else { Deed::Deliver };
        self.task = Some((deed, now + 1000 * rng.random_range(1..12)));
    }
}
