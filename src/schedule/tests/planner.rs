//! The real planner, with a memory, since histories ask for the same few plans.

use std::collections::HashMap;

use crate::coding::{Error, Options, Spec, Task};
use crate::matrix::Field;
use crate::schedule::NoPlan;

#[derive(Default)]
pub struct Planner(HashMap<String, Result<Spec, NoPlan>>);

impl Planner {
    pub fn plan(&mut self, shape: [usize; 3], mut options: Options) -> Result<Spec, NoPlan> {
        options.present.sort();
        let choose = || match Spec::choose(Task::uniform(shape, Field::Real).unwrap(), &options) {
            Ok(plan) => Ok(plan),
            Err(Error::AccuracyUnreachable { .. }) => Err(NoPlan::TooInaccurate),
            Err(_) => Err(NoPlan::Other),
        };
        self.0.entry(format!("{shape:?} {options:?}")).or_insert_with(choose).clone()
    }
}
