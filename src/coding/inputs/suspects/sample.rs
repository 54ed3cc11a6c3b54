//! A uniform sample of a stream that is too long to look at item by item: Li's reservoir sampling, Algorithm L.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub(super) struct Sample<T> {
    pub items: Vec<T>,
    /// How many items the stream has had.
    pub seen: u64,
    capacity: usize,
    /// The place in the stream of the next item to keep.
    next: u64,
    /// The chance that an item is kept.
    rate: f64,
    /// Nobody gains by knowing which items are kept, so the seed is fixed.
    rng: Xoshiro256PlusPlus,
}

impl<T> Sample<T> {
    pub fn new(capacity: usize) -> Self {
        Self { items: Vec::new(), seen: 0, capacity, next: 0, rate: 1.0, rng: Xoshiro256PlusPlus::seed_from_u64(0) }
    }

    /// Takes the stream's next `count` items. Seldom is any of them kept, and then `items` is not touched.
    pub fn extend(&mut self, count: u64, mut items: impl Iterator<Item = T>) {
        let end = self.seen + count;
        while self.next < end
            && let Some(item) = items.nth((self.next - self.seen) as usize)
        {
            self.seen = self.next + 1;
            self.keep(item);
            self.next = self.seen.saturating_add(self.draw_gap());
        }
        self.seen = end;
    }

    fn keep(&mut self, item: T) {
        if self.items.len() < self.capacity {
            self.items.push(item);
        } else {
            self.items[self.rng.random_range(0..self.capacity)] = item;
        }
    }

    /// How many items to pass over.
    fn draw_gap(&mut self) -> u64 {
        if self.items.len() < self.capacity {
            return 0;
        }
        self.rate *= self.rng.random::<f64>().powf((self.capacity as f64).recip());
        (self.rng.random::<f64>().ln() / (-self.rate).ln_1p()) as u64
    }
}

#[test]
fn a_short_stream_is_kept_whole_and_a_long_one_evenly() {
    let mut sample = Sample::new(400);
    sample.extend(300, 0..300_u64);
    assert_eq!(sample.items, Vec::from_iter(0..300));
    for start in (300..1_000_000).step_by(100) {
        sample.extend(100, start..start + 100);
    }
    assert_eq!((sample.seen, sample.items.len()), (1_000_000, 400));
    for quarter in 0..4 {
        let kept = sample.items.iter().filter(|&item| item / 250_000 == quarter).count();
        assert!((70..130).contains(&kept), "{kept} in quarter {quarter}");
    }
}
