//! A window on a stream of bytes, which may be compressed.

use std::io::{self, Chain, Cursor, Read};

use flate2::read::MultiGzDecoder;

use super::Fault;

/// Small enough to stay in the processor's cache.
const WINDOW: usize = 128 * 1024;
const GZIP: [u8; 2] = [0x1f, 0x8b];

struct Counted<R> {
    /// The bytes that were read to recognise gzip, and then the rest.
    reader: Chain<Cursor<Vec<u8>>, R>,
    bytes: u64,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|count| self.bytes += *count as u64)
    }
}

enum Source<R> {
    Plain(Counted<R>),
    Gzip(Box<MultiGzDecoder<Counted<R>>>),
}

pub(super) struct Input<R> {
    source: Source<R>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
}

impl<R: Read> Input<R> {
    pub(super) fn new(mut reader: R) -> io::Result<Self> {
        let mut magic = Vec::new();
        reader.by_ref().take(GZIP.len() as u64).read_to_end(&mut magic)?;
        let is_gzip = magic == GZIP;
        let counted = Counted { reader: Cursor::new(magic).chain(reader), bytes: 0 };
        let source = if is_gzip { Source::Gzip(MultiGzDecoder::new(counted).into()) } else { Source::Plain(counted) };
        Ok(Self { source, buffer: vec![0; WINDOW], start: 0, end: 0, offset: 0 })
    }

    /// How much was taken from the reader, before decompression.
    pub(super) fn bytes_read(&self) -> u64 {
        match &self.source {
            Source::Plain(counted) => counted.bytes,
            Source::Gzip(decoder) => decoder.get_ref().bytes,
        }
    }

    /// The position of the next byte, after decompression.
    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether the next byte has yet to be read.
    #[inline]
    pub(super) fn is_drained(&self) -> bool {
        self.start == self.end
    }

    /// Whatever is at hand, after trying to get at least `count` bytes.
    #[inline(always)]
    pub(super) fn peek_some(&mut self, count: usize) -> Result<&[u8], Fault> {
        if self.end - self.start < count {
            self.fill(count)?;
        }
        Ok(&self.buffer[self.start..self.end])
    }

    #[inline(always)]
    pub(super) fn is_at_end(&mut self) -> Result<bool, Fault> {
        Ok(self.peek_some(1)?.is_empty())
    }

    /// The next `count` bytes. The window grows to hold them, so the caller bounds `count`.
    #[inline(always)]
    pub(super) fn peek(&mut self, count: usize) -> Result<&[u8], Fault> {
        match self.peek_some(count)?.get(..count) {
            Some(bytes) => Ok(bytes),
            None => Err(Fault::CutShort),
        }
    }

    #[inline(always)]
    pub(super) fn take(&mut self, count: usize) -> Result<&[u8], Fault> {
        self.peek(count)?;
        self.start += count;
        self.offset += count as u64;
        Ok(&self.buffer[self.start - count..self.start])
    }

    pub(super) fn skip(&mut self, mut count: usize) -> Result<(), Fault> {
        while count > 0 {
            count -= self.take(count.min(WINDOW))?.len();
        }
        Ok(())
    }

    /// Reads no more often than it must, so that packets from a live pipe come out as they arrive.
    #[cold]
    fn fill(&mut self, count: usize) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        self.buffer.resize(self.buffer.len().max(count), 0);
        while self.end < count {
            let room = &mut self.buffer[self.end..];
            let result = match &mut self.source {
                Source::Plain(reader) => reader.read(room),
                Source::Gzip(reader) => reader.read(room),
            };
            match result {
                Ok(0) => break,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
