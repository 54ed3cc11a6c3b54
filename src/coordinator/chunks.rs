//! A request's body, as the coordinator receives it.

use bytes::Bytes;
use futures_util::stream::BoxStream;

use super::Result;

/// A body or a part of one, as it arrives.
pub type Chunks<'a> = BoxStream<'a, Result<Bytes>>;
