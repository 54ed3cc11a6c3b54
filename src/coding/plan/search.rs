//! Lists the codes that the options allow, and ranks them.
//!
//! Only the shape, the options and the workers go into the ranking. Workers see the code and the noise, so a choice
//! that looked at the data would tell them something about it.

use super::cost::Costs;
use crate::coding::analog::{Design, require_valid_leakage};
use crate::coding::error::require;
use crate::coding::scheme::Code;
use crate::coding::{Calibration, Engine, Error, Errors, MAX_SHARES, Options, Scheme, Task, modular};
use crate::matrix::Field;

const STRAGGLER_CHOICES: [usize; 6] = [0, 1, 2, 3, 4, 6];
/// A chosen analog plan is this much more accurate than asked, to leave room for unlucky stragglers and sparse data.
const ERROR_MARGIN: f64 = 10.0;
/// Predicting the error with stragglers takes QR factorisations, so the plans that get that far have at most about this
/// many stragglers between them.
const STRAGGLER_BUDGET: usize = 150;
/// The part of the leakage that an encoding spends if another may have to follow it.
const SPENT_BEFORE_A_SUCCESSOR: f64 = 0.75;

/// The codes that the options allow, soonest to finish first.
pub(super) struct Candidates<'a> {
    /// The task with its data forgotten.
    task: Task,
    options: &'a Options,
    codes: Vec<Code>,
    /// Whether fewer workers than are present could do the job with another encoding.
    may_have_successor: bool,
}

impl<'a> Candidates<'a> {
    pub fn new(task: Task, options: &'a Options) -> Result<Self, Error> {
        validate(options, task.field)?;
        let task = Task::uniform(task.shape, task.field)?;
        let mut codes = allowed_codes(task, options)?;
        let fewest = codes.iter().map(|code| code.shares).min().unwrap_or(MAX_SHARES);
        if let Some(available) = options.workers.filter(|&available| available < fewest) {
            return Err(Error::TooFewWorkers { needed: fewest, available });
        }
        let sized = |code| silent(task, code, options);
        let mut memories = options.present.clone();
        memories.sort_unstable();
        let able = |code: Code| {
            let too_small = || memories.partition_point(|&memory| memory < sized(code).worker_bytes());
            options.workers.unwrap_or_else(|| memories.len() - too_small())
        };
        match codes.iter().filter(|&&code| code.shares <= able(code)).map(|code| code.shares).min() {
            // A worker that vanishes with a share can only be replaced by one that has none.
            Some(least) => codes.retain(|&code| {
                let able = able(code);
                code.shares <= (able - able.div_ceil(8)).max(least).min(able)
            }),
            None => codes.retain(|code| code.shares == fewest),
        }

        // A stored matrix outlives its volunteers, so it does not count on every one of them.
        let has_spares = |code: &Code| code.stragglers() >= code.shares.div_ceil(6);
        if options.stored && codes.iter().any(has_spares) {
            codes.retain(has_spares);
        }

        let finish = |code| Costs::new(&*sized(code), task, code, options.link_mbit, options.stored).seconds.finish;
        let mut timed: Vec<_> = codes.into_iter().map(|code| (finish(code), code)).collect();
        timed.sort_by(|left, right| left.0.total_cmp(&right.0));
        let may_have_successor = options.leaves_code_open() && memories.len() > fewest;
        Ok(Self { task, options, codes: timed.into_iter().map(|(_, code)| code).collect(), may_have_successor })
    }

    /// The codes that meet `max_error` at this leakage with room to spare, soonest first.
    pub fn comfortable(&self, leakage: f64) -> impl Iterator<Item = Code> {
        // With zero leakage every code has the same error, so a margin would only rule out the fast ones.
        let margin = if self.options.is_modular() { 1.0 } else { ERROR_MARGIN };
        let limit = self.options.max_error / margin;
        let mut budget = STRAGGLER_BUDGET;
        let options = Options { leakage, ..self.options.clone() };
        self.codes.iter().copied().filter(move |&code| {
            let engine = engine(self.task, code, &options);
            if engine.error(Errors::Least) > limit || (budget == 0 && code.stragglers() > 0) {
                return false;
            }
            budget = budget.saturating_sub(code.stragglers());
            engine.error(Errors::Typical) <= limit
        })
    }

    /// The most accurate of the codes with few shares. Noise grows with N, so larger ones are no better.
    pub fn most_accurate(&self) -> Code {
        let mut smallest = self.codes.clone();
        smallest.sort_by_key(|code| code.shares);
        let errors =
            smallest.iter().take(8).map(|&code| (engine(self.task, code, self.options).error(Errors::Typical), code));
        errors.min_by(|left, right| left.0.total_cmp(&right.0)).map_or(smallest[0], |(_, code)| code)
    }

    /// The code to use, and the leakage for it to spend.
    pub fn best(&self) -> (Code, f64) {
        let whole = self.options.leakage;
        let thrifty = self.may_have_successor.then_some(SPENT_BEFORE_A_SUCCESSOR * whole);
        let comfortable = |leakage| Some((self.comfortable(leakage).next()?, leakage));
        thrifty.into_iter().chain([whole]).find_map(comfortable).unwrap_or_else(|| (self.most_accurate(), whole))
    }
}

/// The engine for this code, with the noise that the options call for.
pub(super) fn engine(task: Task, code: Code, options: &Options) -> Box<dyn Engine> {
    if options.is_modular() { silent(task, code, options) } else { Box::new(calibrated(task, code, options)) }
}

pub(super) fn calibrated(task: Task, code: Code, options: &Options) -> Design {
    let variances = options.calibration.variances(&code, options.leakage);
    Design { code, task, precision: options.precision, variances }
}

/// For sizes and costs, which do not depend on the noise.
fn silent(task: Task, code: Code, options: &Options) -> Box<dyn Engine> {
    match options.is_modular() {
        true => Box::new(modular::Design::new(code, task, options.precision, options.accuracy)),
        false => Box::new(Design { code, task, precision: options.precision, variances: [1.0; 2] }),
    }
}

/// With zero leakage, a scheme has its complex exponents whatever the inputs are.
pub(super) fn code(
    scheme: Scheme,
    inputs: Field,
    partitions: &[usize],
    stragglers: usize,
    options: &Options,
) -> Result<Code, Error> {
    let field = if options.is_modular() { Field::Complex } else { options.scheme_field(inputs) };
    let code = Code::new(scheme, field, partitions, options.colluding, stragglers).map_err(Error::InvalidOptions)?;
    require(!options.is_modular() || code.shares <= modular::MAX_SHARES, || {
        format!(
            "with leakage 0 a job has at most {} shares, and these options need {}",
            modular::MAX_SHARES,
            code.shares
        )
    })?;
    Ok(code)
}

pub(super) fn validate(options: &Options, inputs: Field) -> Result<(), Error> {
    if options.is_modular() {
        require(options.scheme != Some(Scheme::ChangTandon), || {
            "chang-tandon does not work with leakage 0; a3s cuts the same way, for fewer workers".into()
        })?;
        require(options.calibration == Calibration::Exact && !options.names_calibration, || {
            "with leakage 0 the noise is uniform and has no calibration; leave that out".into()
        })?;
    } else {
        require_valid_leakage(options.leakage)?;
    }
    require(options.accuracy.is_none_or(|accuracy| 0.0 < accuracy && accuracy < 1.0), || {
        "accuracy must be above 0 and below 1".into()
    })?;
    require(options.max_error > 0.0 && options.max_error.is_finite(), || "max_error must be a number above 0".into())?;
    require((1e-3..=1e9).contains(&options.link_mbit), || "link_mbit must be between 0.001 and 1e9".into())?;
    require(options.scheme_field(inputs) >= inputs, || "complex inputs need field complex".into())?;
    require(options.scheme != Some(Scheme::ChangTandon) || options.calibration == Calibration::Exact, || {
        "the paper's closed form does not cover chang-tandon; use calibration exact".into()
    })
}

/// Never empty. If no code is allowed, the error says what is wrong with the most promising one.
fn allowed_codes(task: Task, options: &Options) -> Result<Vec<Code>, Error> {
    let automatic = [Scheme::Matdot, Scheme::Dft, Scheme::A3s, Scheme::Gasp];
    let straggler_choices = match (options.stragglers, options.scheme) {
        (Some(stragglers), _) => vec![stragglers],
        (None, Some(_)) => vec![0],
        (None, None) => STRAGGLER_CHOICES.to_vec(),
    };
    let suits =
        |scheme: &Scheme| options.partitions.as_ref().is_none_or(|given| scheme.cuts_inner() == (given.len() == 1));
    let schemes = options.scheme.map_or_else(|| automatic.into_iter().filter(suits).collect(), |scheme| vec![scheme]);

    let mut codes = Vec::new();
    let mut first_error = None;
    for scheme in schemes {
        for partitions in
            options.partitions.clone().map_or_else(|| partition_choices(scheme, task), |given| vec![given])
        {
            for &stragglers in &straggler_choices {
                match code(scheme, task.field, &partitions, stragglers, options) {
                    Ok(code) => codes.push(code),
                    Err(error) => _ = first_error.get_or_insert(error),
                }
            }
        }
    }
    first_error.filter(|_| codes.is_empty()).map_or(Ok(codes), Err)
}

fn partition_choices(scheme: Scheme, Task { shape: [rows, inner, cols], .. }: Task) -> Vec<Vec<usize>> {
    if scheme.cuts_inner() {
        return (1..=inner.min(MAX_SHARES)).map(|m| vec![m]).collect();
    }
    (1..=rows.min(MAX_SHARES)).flat_map(|k| (1..=cols.min(MAX_SHARES / k)).map(move |l| vec![k, l])).collect()
}
