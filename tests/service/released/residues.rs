//! A program written for the Rust interface that format version 2 added, for zero leakage.

use sdmm::*;

use super::library::{PRODUCT, factors, options};

#[test]
fn residues_are_planes_of_bytes() {
    let residues: Residues = Residues::from_bytes([2_usize, 1, 3], &[7_u8; 6]).unwrap();
    assert_eq!((residues.shape(), residues.bytes()), ([2_usize, 1, 3], &[7_u8; 6][..]));
    assert!(Residues::from_bytes([2, 1, 3], &[7; 5]).is_none());
}

#[test]
fn the_protocol_with_zero_leakage_and_how_it_fails() {
    let (a, b, mut rng) = factors();
    let inputs = Inputs::new(&a, &b, &mut rng).unwrap();
    let plan: Plan = inputs.plan(&options(|options| options.leakage = 0.0)).unwrap();
    let (shares, key): (Vec<ResidueShare>, ResidueKey) = inputs.encode_residues(&plan, &mut rng).unwrap();
    let moduli: &[u8] = shares[0].moduli();
    assert_eq!(plan.moduli, Some::<Vec<u8>>(moduli.to_vec()));
    let side: &Residues = shares[0].side(Side::B);
    assert_eq!(side.shape(), [moduli.len(), 2, 2]);

    let results: Vec<(usize, Residues)> = shares.iter().map(|share| share.multiply(1_usize)).enumerate().collect();
    let () = shares[0].check(&results[0].1, &mut rng).unwrap();
    let Product { matrix, measured_error, .. } = key.decode(&results).unwrap();
    assert_eq!(matrix.as_real(), Some(&PRODUCT[..]));
    assert!(measured_error < 1e-14_f64);

    assert!(matches!(shares[0].check(&results[1].1, &mut rng), Err(Error::ResultRejected)));
    assert!(matches!(key.decode(&results[1..]), Err(Error::InvalidResults(String { .. }))));
    assert!(matches!(inputs.encode(&plan, &mut rng), Err(Error::InvalidOptions(String { .. }))));
    let analog = inputs.plan(&Options::default()).unwrap();
    assert_eq!(analog.moduli, None);
    assert!(matches!(inputs.encode_residues(&analog, &mut rng), Err(Error::InvalidOptions(String { .. }))));
}
