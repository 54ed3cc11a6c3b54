//! The generator behind the noise: AES-256 in counter mode, under a key drawn from the caller's generator.
//!
//! Processors have instructions for AES, which make it several times as fast as `rand`'s ChaCha12.

use std::convert::Infallible;

use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use rand::rand_core::utils::fill_bytes_via_next_word;
use rand::{TryCryptoRng, TryRng};

const BATCH_WORDS: usize = 512;
const BLOCK_BYTES: usize = 16;

pub(super) struct Keystream {
    cipher: EncryptingKey,
    next_block: u128,
    words: [u64; BATCH_WORDS],
    used: usize,
}

impl Keystream {
    /// No two keystreams may have the same key.
    pub fn new(key: [u8; 32]) -> Self {
        let cipher = UnboundCipherKey::new(&AES_256, &key).and_then(EncryptingKey::ctr);
        let cipher = cipher.expect("any 32 bytes are an AES-256 key");
        Self { cipher, next_block: 0, words: [0; BATCH_WORDS], used: BATCH_WORDS }
    }

    /// Fills `bytes` with no copy, from blocks that nothing else is given.
    pub fn overwrite(&mut self, bytes: &mut [u8]) {
        encrypt_counters(&self.cipher, &mut self.next_block, bytes);
    }

    /// Returns the first of the new words.
    #[cold]
    fn refill(&mut self) -> u64 {
        encrypt_counters(&self.cipher, &mut self.next_block, bytemuck::cast_slice_mut(&mut self.words));
        self.used = 1;
        self.words[0]
    }
}

fn encrypt_counters(cipher: &EncryptingKey, next_block: &mut u128, bytes: &mut [u8]) {
    bytes.fill(0);
    let counter = EncryptionContext::Iv128(next_block.to_be_bytes().into());
    cipher.less_safe_encrypt(bytes, counter).expect("counter mode takes any 128-bit counter");
    *next_block += bytes.len().div_ceil(BLOCK_BYTES) as u128;
}

impl TryRng for Keystream {
    type Error = Infallible;

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        let Some(&word) = self.words.get(self.used) else { return Ok(self.refill()) };
        self.used += 1;
        Ok(word)
    }

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|word| word as u32)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

impl TryCryptoRng for Keystream {}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn the_words_are_successive_counters_encrypted_with_none_repeated_or_skipped() {
        let key = std::array::from_fn(|at| at as u8);
        let mut wanted: Vec<_> = (0..3 * BATCH_WORDS as u128).map(u128::to_be_bytes).collect();
        let block_by_block = EncryptingKey::ecb(UnboundCipherKey::new(&AES_256, &key).unwrap()).unwrap();
        block_by_block.encrypt(wanted.as_flattened_mut()).unwrap();

        let mut found = vec![0; wanted.len() * BLOCK_BYTES];
        Keystream::new(key).fill_bytes(&mut found);
        assert_eq!(found, wanted.as_flattened());

        let mut stream = Keystream::new(key);
        let mut direct = [[1; 20]; 2];
        direct.iter_mut().for_each(|bytes| stream.overwrite(bytes));
        assert_eq!(
            [&direct[0], &direct[1], &stream.next_u64().to_le_bytes()[..]],
            [&found[..20], &found[32..52], &found[64..72]]
        );
    }
}
