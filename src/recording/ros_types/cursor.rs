//! Reads the bytes of a message: CDR for ROS 2, or the packed form of ROS 1.

use nalgebra::{Quaternion, Vector3};

use crate::sample::Stamp;

/// How a topic's messages are serialised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::recording) enum Wire {
    Cdr,
    Ros1,
    /// JSON, Protobuf and whatever else MCAP can carry.
    Other,
}

/// Every read gives `None` past the end.
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    wire: Wire,
    big_endian: bool,
    /// The widest alignment in force.
    alignment: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(message: &'a [u8], wire: Wire) -> Option<Self> {
        let (bytes, big_endian, alignment) = match (wire, message) {
            (Wire::Ros1, _) => (message, false, 1),
            (Wire::Cdr, [0, kind @ (0 | 1), _, _, bytes @ ..]) => (bytes, *kind == 0, 8),
            // Version 2 of plain CDR aligns to no more than four bytes.
            (Wire::Cdr, [0, kind @ (6 | 7), _, _, bytes @ ..]) => (bytes, *kind == 6, 4),
            _ => return None,
        };
        Some(Self { bytes, at: 0, wire, big_endian, alignment })
    }

    pub fn wire(&self) -> Wire {
        self.wire
    }

    /// Passes over `count` numbers of `size` bytes, and gives them as stored.
    #[inline]
    pub fn take(&mut self, size: usize, count: usize) -> Option<&'a [u8]> {
        let mask = if count == 0 { 0 } else { size.min(self.alignment) - 1 };
        let start = (self.at + mask) & !mask;
        let taken = self.bytes.get(start..start.checked_add(size.checked_mul(count)?)?)?;
        self.at = start + taken.len();
        Some(taken)
    }

    /// A number, as its little-endian bytes.
    #[inline]
    pub fn number<const N: usize>(&mut self) -> Option<[u8; N]> {
        let mut bytes: [u8; N] = self.take(N, 1)?.try_into().ok()?;
        if self.big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    pub fn count(&mut self) -> Option<usize> {
        self.number().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    pub fn single(&mut self) -> Option<f64> {
        self.number().map(|bytes| f32::from_le_bytes(bytes).into())
    }

    #[inline]
    pub fn float(&mut self) -> Option<f64> {
        self.number().map(f64::from_le_bytes)
    }

    pub fn skip_floats(&mut self, count: usize) -> Option<()> {
        self.take(8, count).map(drop)
    }

    pub fn pose(&mut self) -> Option<(Vector3<f64>, Quaternion<f64>)> {
        let (position, axis, scalar) = (self.vector()?, self.vector()?, self.float()?);
        Some((position, Quaternion::from_parts(scalar, axis)))
    }

    pub fn vector(&mut self) -> Option<Vector3<f64>> {
        self.every(1)
    }

    /// The diagonal of a 3 by 3 covariance.
    pub fn diagonal(&mut self) -> Option<Vector3<f64>> {
        self.every(4)
    }

    /// Three floats that stand `stride` apart.
    #[inline]
    fn every(&mut self, stride: usize) -> Option<Vector3<f64>> {
        let (floats, _) = self.take(8, 2 * stride + 1)?.as_chunks();
        let float = |bytes| if self.big_endian { f64::from_be_bytes(bytes) } else { f64::from_le_bytes(bytes) };
        Some([float(floats[0]), float(floats[stride]), float(floats[2 * stride])].into())
    }

    pub fn string(&mut self) -> Option<&'a [u8]> {
        let length = self.count()?;
        let text = self.take(1, length)?;
        Some(text.strip_suffix(&[0]).unwrap_or(text))
    }

    /// A `std_msgs/Header`: its stamp and its frame.
    pub fn header(&mut self) -> Option<(Stamp, &'a [u8])> {
        let seconds: i64 = if self.wire == Wire::Ros1 {
            let _sequence = self.count()?;
            u32::from_le_bytes(self.number()?).into()
        } else {
            i32::from_le_bytes(self.number()?).into()
        };
        let nanos = i64::from(u32::from_le_bytes(self.number()?));
        Some((Stamp::from_nanos(seconds * 1_000_000_000 + nanos), self.string()?))
    }
}
