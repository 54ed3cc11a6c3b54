//! A job's leakage budget. The leakages of its encodings add up, and must stay within the δ that its owner granted.

use super::bindings::Bindings;

/// In nats for each input entry. Only a job that may be planned again has one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// What the current encoding leaks, once any of its shares is handed out.
    pub current: f64,
    /// What neither it nor an earlier encoding has claimed.
    pub left: f64,
}

/// Whether another encoding can follow the current one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Successor {
    Possible,
    BudgetSpent,
    /// The owner chose the code or the number of workers, or A is a stored matrix.
    Fixed,
}

impl Budget {
    /// The budget of an encoding that takes `current` out of what is `available`.
    pub fn spending(current: f64, available: f64) -> Self {
        Self { current, left: (available - current).max(0.0) }
    }

    /// What another encoding could spend. One that nobody has seen has leaked nothing.
    pub fn available(self, bindings: &Bindings) -> f64 {
        if bindings.is_unseen() { self.left + self.current } else { self.left }
    }

    pub fn successor(self, bindings: &Bindings) -> Successor {
        let leaks_nothing = self.current == 0.0;
        if leaks_nothing || self.available(bindings) > 0.0 { Successor::Possible } else { Successor::BudgetSpent }
    }
}
