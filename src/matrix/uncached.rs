//! Copies bytes that would leave the cache before they are next used.

/// Like `copy_from_slice`, but past the cache. An ordinary copy first fetches each line that it overwrites, which costs
/// the coordinator an eighth of its CPU time on a large job.
#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code)]
pub(crate) fn copy(source: &[u8], target: &mut [u8]) {
    use std::arch::x86_64::{__m128i, _mm_sfence, _mm_stream_si128};

    let (head, vectors, tail) = bytemuck::pod_align_to_mut::<u8, __m128i>(target);
    let (first, rest) = source.split_at(head.len());
    let (middle, last) = rest.split_at(size_of_val(vectors));
    head.copy_from_slice(first);
    tail.copy_from_slice(last);
    // SAFETY: every x86-64 processor has SSE2. Each store is through an aligned, exclusive reference, and the fence
    // comes before anything else can touch what was stored.
    unsafe {
        for (vector, &bytes) in vectors.iter_mut().zip(middle.as_chunks::<16>().0) {
            _mm_stream_si128(vector, bytemuck::cast(bytes));
        }
        _mm_sfence();
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn copy(source: &[u8], target: &mut [u8]) {
    target.copy_from_slice(source);
}

#[test]
fn a_copy_is_exact_at_every_alignment_and_touches_nothing_else() {
    let source: Vec<u8> = (1..=100).collect();
    for (from, to) in (0..16).flat_map(|from| (0..16).map(move |to| (from, to))) {
        for length in 0..80 {
            let mut found = [0; 100];
            let mut wanted = [0; 100];
            copy(&source[from..][..length], &mut found[to..][..length]);
            wanted[to..][..length].copy_from_slice(&source[from..][..length]);
            assert_eq!(found, wanted);
        }
    }
}
