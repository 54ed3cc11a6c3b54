//! Which share a worker gets, if any.
//!
//! A newcomer can do any share and a bound party only its own. So newcomers go first to the shares that nobody else
//! will do, which keeps the matching as large as it can be.

use super::snapshot::{Binding, LeaseState, NEVER, Snapshot, Successor};

/// No lease gets a backup sooner than this.
const MIN_BACKUP_MS: i64 = 2000;

/// How long a share may be held before it gets a backup, when the last result took `took_ms`.
pub fn backup_after_ms(took_ms: i64) -> i64 {
    (2 * took_ms).max(MIN_BACKUP_MS)
}

/// When a party that lets go of a share may have it again. The pause doubles, so that it cannot keep it from others.
pub fn retry_at(now: i64, grants: i64, state: LeaseState) -> i64 {
    let setbacks = grants - i64::from(state == LeaseState::Returned);
    now + 1000 * ((1 << setbacks.clamp(0, 6)) - 1)
}

/// Why a share wants a newcomer, the most pressing first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Want {
    Untouched,
    /// Nobody bound to it can deliver.
    Vacant,
    /// Those bound to it have gone or keep stalling, but might yet deliver.
    Forsaken,
    /// It was let go by a party that is expected to take it again.
    Idle,
    Backup,
}

impl Snapshot {
    /// Whether a party gets its own share again now. That takes nothing from the matching.
    pub fn offers_again(&self, own: &Binding) -> bool {
        let wanted = self.open.contains(&own.share) && self.joinable_at(own.share) <= self.now;
        wanted && own.state.is_idle() && own.retry_at <= self.now
    }

    /// The first share that nobody has seen. A newcomer gets it whoever else is present.
    pub fn untouched(&self) -> Option<usize> {
        if self.is_sealed {
            return None;
        }
        self.open.iter().copied().find(|&share| self.bound_to(share).next().is_none())
    }

    /// The share for a worker that has seen none, and that `spare` counts.
    pub fn offer_to_newcomer(&self) -> Option<usize> {
        if self.is_sealed {
            return None;
        }
        let joinable = self.open.iter().filter(|&&share| self.joinable_at(share) <= self.now);
        let wanted = joinable.map(|&share| (self.want(share), share));
        let allowed = wanted.filter(|(want, _)| *want != Want::Idle || self.can_afford_a_double());
        allowed.min_by(|left, right| left.0.cmp(&right.0)).map(|(_, share)| share)
    }

    /// Nothing is offered to anyone before this time, unless the job's leases or results change.
    pub fn next_offer_at(&self) -> i64 {
        self.open.iter().map(|&share| self.joinable_at(share)).min().unwrap_or(NEVER)
    }

    /// When one more worker may start on the share.
    fn joinable_at(&self, share: usize) -> i64 {
        let mut holders = self.bound_to(share).filter(|bound| bound.state == LeaseState::Held && self.counts_on(bound));
        // A backup uses up a worker that could replace a vanished one, so it waits until few results are lacking.
        let nearly_done = self.lacking <= (self.needed / 8).max(1);
        match (holders.next(), holders.next()) {
            (None, _) => 0,
            (Some(only), None) if nearly_done => only.granted_at + self.backup_after_ms.unwrap_or(self.lease_ms),
            _ => NEVER,
        }
    }

    fn want(&self, share: usize) -> Want {
        let want_of = |binding: &Binding| match (binding.state, self.counts_on(binding)) {
            (LeaseState::Held, true) => Want::Backup,
            (_, true) => Want::Idle,
            (state, false) if state.is_settled() => Want::Vacant,
            (_, false) => Want::Forsaken,
        };
        self.bound_to(share).map(want_of).max().unwrap_or(Want::Untouched)
    }

    /// Whether two present workers may be bound to one share, when a replacement is left for every other result.
    ///
    /// Replacements can leave too. A job that was promised to any 2X + 1 workers, and cannot be planned again, might
    /// then be left with two of them on the same share. With a stored matrix a double is for good, and costs a download.
    fn can_afford_a_double(&self) -> bool {
        !self.is_stored && self.spare >= self.lacking && (self.lacking == 1 || self.successor != Successor::BudgetSpent)
    }
}
