//! State that requests about the same thing share, and that ends with the last of them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use super::lock;

pub struct WeakMap<Id, T>(Mutex<HashMap<Id, Weak<T>>>);

impl<Id, T> Default for WeakMap<Id, T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Id: Clone + Eq + std::hash::Hash, T> WeakMap<Id, T> {
    pub fn get_or_make(&self, id: &Id, make: impl FnOnce() -> T) -> Arc<T> {
        let mut by_id = lock(&self.0);
        by_id.retain(|_, state| state.strong_count() > 0);
        by_id.get(id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let state = Arc::new(make());
            by_id.insert(id.clone(), Arc::downgrade(&state));
            state
        })
    }

    pub fn contains(&self, id: &Id) -> bool {
        lock(&self.0).get(id).is_some_and(|state| state.strong_count() > 0)
    }
}

#[test]
fn state_is_shared_by_id_and_forgotten_with_its_last_user() {
    let states = WeakMap::default();
    let first = states.get_or_make(&"a", || 1);
    assert_eq!([*states.get_or_make(&"a", || 2), *states.get_or_make(&"b", || 3)], [1, 3]);
    drop(first);
    assert_eq!(*states.get_or_make(&"a", || 4), 4);
    assert_eq!(lock(&states.0).len(), 1);
}
