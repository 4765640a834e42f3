//! Bytes in order, from a file or a decompressor, with no more of them in memory than are asked for.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// What is read ahead at a time.
const BLOCK: usize = 32 << 10;

/// Why reading does not go on.
#[derive(Debug)]
pub(super) enum Trouble {
    /// The bytes end too soon.
    Cut,
    /// These bytes make no sense, though later ones may.
    Damaged(String),
    /// The file passes a limit, or is of a kind that cannot be read.
    Refused(String),
    /// The receiver wants no more.
    Enough,
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Cut } else { Self::Damaged(error.to_string()) }
    }
}

impl Trouble {
    pub fn damaged(cause: &str) -> Self {
        Self::Damaged(cause.into())
    }

    pub fn too_large(what: &str, size: u64, limit: u64) -> Self {
        let limit = if limit >> 30 > 0 { format!("{} GiB", limit >> 30) } else { format!("{} MiB", limit >> 20) };
        Self::Refused(format!("{what} takes {size} bytes, more than the limit of {limit}"))
    }
}

enum Inner<'a> {
    /// With its length.
    File(File, u64),
    Stream(Box<dyn Read + 'a>),
}

pub(super) struct Source<'a> {
    inner: Inner<'a>,
    buffer: Vec<u8>,
    /// The unread part of the buffer.
    start: usize,
    end: usize,
    position: u64,
}

impl<'a> Source<'a> {
    /// A file from `position` on. What is skipped in it is never read.
    pub fn file(mut file: File, position: u64) -> io::Result<Self> {
        let length = file.metadata()?.len();
        file.seek(SeekFrom::Start(position))?;
        Ok(Self { inner: Inner::File(file, length), buffer: Vec::new(), start: 0, end: 0, position })
    }

    /// `buffer` is any vector whose memory may be used again.
    pub fn stream(stream: Box<dyn Read + 'a>, buffer: Vec<u8>) -> Self {
        Self { inner: Inner::Stream(stream), buffer, start: 0, end: 0, position: 0 }
    }

    pub fn into_buffer(self) -> Vec<u8> {
        self.buffer
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The next `count` bytes, which stay unread.
    #[inline]
    pub fn peek(&mut self, count: usize) -> Result<&[u8], Trouble> {
        if self.end - self.start < count {
            self.fill(count)?;
        }
        Ok(&self.buffer[self.start..self.start + count])
    }

    #[inline]
    pub fn bytes(&mut self, count: usize) -> Result<&[u8], Trouble> {
        self.peek(count)?;
        self.start += count;
        self.position += count as u64;
        Ok(&self.buffer[self.start - count..self.start])
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Trouble> {
        Fields(self.bytes(N)?).array()
    }

    pub fn is_at_end(&mut self) -> Result<bool, Trouble> {
        match self.peek(1) {
            Ok(_) => Ok(false),
            Err(Trouble::Cut) => Ok(true),
            Err(trouble) => Err(trouble),
        }
    }

    /// Goes forward to `position`.
    pub fn skip_to(&mut self, position: u64) -> Result<(), Trouble> {
        while self.position < position {
            let buffered = (position - self.position).min((self.end - self.start) as u64);
            self.start += buffered as usize;
            self.position += buffered;
            match &mut self.inner {
                _ if self.position == position => {}
                Inner::File(_, length) if position > *length => return Err(Trouble::Cut),
                Inner::File(file, _) => self.position = file.seek(SeekFrom::Start(position))?,
                Inner::Stream(_) => self.fill(1)?,
            }
        }
        Ok(())
    }

    fn fill(&mut self, count: usize) -> Result<(), Trouble> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        let reach = count.max(BLOCK);
        if self.buffer.len() < reach {
            self.buffer.resize(reach, 0);
        }
        while self.end < count {
            let space = &mut self.buffer[self.end..reach];
            let read = match &mut self.inner {
                Inner::File(file, _) => file.read(space),
                Inner::Stream(stream) => stream.read(space),
            };
            match read {
                Ok(0) => return Err(Trouble::Cut),
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

impl Read for Source<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = match self.peek(1).map(drop) {
            Ok(()) => out.len().min(self.end - self.start),
            Err(Trouble::Damaged(cause)) => return Err(io::Error::other(cause)),
            Err(_) => 0,
        };
        out[..count].copy_from_slice(&self.buffer[self.start..self.start + count]);
        self.start += count;
        self.position += count as u64;
        Ok(count)
    }
}

/// The little-endian fields of one record.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Trouble> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or_else(Self::overrun)?;
        self.0 = rest;
        Ok(*bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Trouble> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Trouble> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Trouble> {
        self.array().map(u64::from_le_bytes)
    }

    /// Bytes that follow their own length.
    #[inline]
    pub fn prefixed(&mut self) -> Result<&'a [u8], Trouble> {
        let length = self.u32()? as usize;
        let (bytes, rest) = self.0.split_at_checked(length).ok_or_else(Self::overrun)?;
        self.0 = rest;
        Ok(bytes)
    }

    pub fn text(&mut self) -> Result<String, Trouble> {
        Ok(String::from_utf8_lossy(self.prefixed()?).into_owned())
    }

    fn overrun() -> Trouble {
        Trouble::damaged("a field runs past its record")
    }
}
