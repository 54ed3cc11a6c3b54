//! The released Rust types keep their traits, their variants and their names on the wire.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};

use clap::ValueEnum;
use sdmm::vandermonde::Bounds;
use sdmm::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use utoipa::ToSchema;

use super::release::Release;

/// Fails to compile unless each type has the traits.
macro_rules! implement {
    ([$($bounds:tt)+]: $($name:ty),+) => {
        const _: () = {
            const fn require<T: $($bounds)+>() {}
            $(require::<$name>();)+
        };
    };
}

implement!([Send + Sync + Unpin]: Error, Inputs<'static>, Key, ResidueKey, ShapeError);
implement!([Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe]:
    Array, Bounds, Calibration, Dtype, Effort, Field, Layout, Matrix, Operations, Options, PerSide, Plan, Precision,
    Product, ResidueShare, Residues, Scheme, Seconds, SecretSharing, Share, Side, Suggestion, Traffic);
implement!([Copy]: Bounds, Effort);
implement!([Copy + Eq]: Calibration, Dtype, Field, Layout, Precision, Scheme, Side);
implement!([Ord]: Field);
implement!([PartialEq]: Suggestion);
implement!([Default]: Calibration, Effort, Options, Precision, Suggestion);
implement!([Display]: Calibration, Dtype, Field, Layout, Precision, Scheme, Suggestion);
implement!([Serialize + DeserializeOwned + ToSchema]:
    Calibration, Dtype, Field, Operations, PerSide, Plan, Precision, Scheme, Seconds, Suggestion, Traffic);
implement!([ValueEnum]: Calibration, Field, Precision);
implement!([std::error::Error + 'static]: Error, ShapeError);
implement!([From<std::io::Error>]: Error);

#[track_caller]
fn assert_names<T: Debug + Display + PartialEq + Serialize + DeserializeOwned>(variants: &[T], names: &str) {
    assert_eq!(variants.iter().map(T::to_string).collect::<Vec<_>>().join(" "), names);
    for (variant, name) in variants.iter().zip(names.split(' ')) {
        assert_eq!(json!(variant), name);
        assert_eq!(&serde_json::from_value::<T>(json!(name)).unwrap(), variant);
    }
}

#[test]
fn variants_keep_their_names_and_defaults() {
    let schemes = [Scheme::Dft, Scheme::Matdot, Scheme::Gasp, Scheme::A3s, Scheme::ChangTandon];
    assert_names(&schemes, "dft matdot gasp a3s chang-tandon");
    assert_names(&[Calibration::Exact, Calibration::ClosedForm], "exact closed-form");
    assert_names(&[Field::Real, Field::Complex], "real complex");
    assert_names(&[Precision::F32, Precision::F64], "f32 f64");
    let dtypes = [Dtype::Float32, Dtype::Float64, Dtype::Complex64, Dtype::Complex128];
    assert_names(&dtypes, "float32 float64 complex64 complex128");
    assert_eq!((Calibration::default(), Precision::default()), (Calibration::Exact, Precision::F64));
    assert_eq!([Side::A as usize, Side::B as usize], [0, 1]);
    assert!(Field::Real < Field::Complex);
}

#[test]
fn a_released_plan_can_still_be_read() {
    for release in Release::all() {
        for (name, job) in release.each("jobs").filter(|(_, job)| job["matrix_id"].is_null()) {
            let plan: Plan = serde_json::from_value(job["plan"].clone()).unwrap();
            assert_eq!(json!(plan.shape), job["plan"]["shape"], "{name}");
            assert_eq!(json!(plan.moduli), job["plan"]["moduli"], "{name}");
            if plan.moduli.is_none() {
                assert_eq!(plan.share_layout(Side::B).unwrap().shape[1], plan.shape[2], "{name}");
            }
        }
    }
}
