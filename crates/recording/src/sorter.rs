//! Puts samples in time order in bounded memory, by way of temporary files.
//!
//! Samples wait in memory until they fill it, and then go to a file as one sorted run. Each time
//! that enough runs of one size have gathered, they are merged into one, so few files are open.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use crate::Error;

const MEMORY_BYTES: usize = 2 << 20;
const RUNS_IN_A_MERGE: usize = 16;

/// One cell, and where it belongs.
#[derive(Debug, PartialEq)]
pub(crate) struct Sample {
    pub(crate) time_s: f64,
    /// Decides between samples of one time. No two have the same.
    pub(crate) order: i64,
    /// Its line in the file.
    pub(crate) line: u64,
    /// Its column or tag.
    pub(crate) series: usize,
    pub(crate) cell: Vec<u8>,
}

impl Sample {
    fn compare(&self, other: &Self) -> Ordering {
        // Adding 0 makes -0 and 0 one time.
        (self.time_s + 0.0).total_cmp(&(other.time_s + 0.0)).then(self.order.cmp(&other.order))
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let sizes = (self.series as u64) << 32 | self.cell.len() as u64;
        for word in [self.time_s.to_bits(), self.order.cast_unsigned(), self.line, sizes] {
            out.write_all(&word.to_le_bytes())?;
        }
        out.write_all(&self.cell)
    }

    fn read(from: &mut BufReader<File>) -> io::Result<Option<Self>> {
        if from.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut words = [[0; 8]; 4];
        from.read_exact(words.as_flattened_mut())?;
        let [time_s, order, line, sizes] = words.map(u64::from_le_bytes);
        let mut cell = vec![0; sizes as u32 as usize];
        from.read_exact(&mut cell)?;
        let (time_s, order) = (f64::from_bits(time_s), order.cast_signed());
        Ok(Some(Self { time_s, order, line, series: (sizes >> 32) as usize, cell }))
    }
}

enum Run {
    Held(std::vec::IntoIter<Sample>),
    Filed(BufReader<File>),
}

impl Run {
    fn next(&mut self) -> io::Result<Option<Sample>> {
        match self {
            Self::Held(samples) => Ok(samples.next()),
            Self::Filed(file) => Sample::read(file),
        }
    }
}

pub(crate) struct Sorter {
    memory_bytes: usize,
    waiting: Vec<Sample>,
    waiting_bytes: usize,
    /// Each with the number of merges that it has been through, most first.
    runs: Vec<(u32, Run)>,
}

impl Default for Sorter {
    fn default() -> Self {
        Self { memory_bytes: MEMORY_BYTES, waiting: Vec::new(), waiting_bytes: 0, runs: Vec::new() }
    }
}

impl Sorter {
    pub(crate) fn push(&mut self, sample: Sample) -> Result<(), Error> {
        self.waiting_bytes += size_of::<Sample>() + sample.cell.len();
        self.waiting.push(sample);
        if self.waiting_bytes > self.memory_bytes {
            self.spill().map_err(Error::temporary)?;
        }
        Ok(())
    }

    fn take_waiting(&mut self) -> Run {
        self.waiting.sort_unstable_by(Sample::compare);
        self.waiting_bytes = 0;
        Run::Held(std::mem::take(&mut self.waiting).into_iter())
    }

    fn spill(&mut self) -> io::Result<()> {
        let (mut merges, mut runs) = (0, vec![self.take_waiting()]);
        loop {
            self.runs.push((merges, Sorted::new(runs)?.into_file()?));
            let alike = self.runs.iter().filter(|(others, _)| *others == merges).count();
            if alike < RUNS_IN_A_MERGE {
                return Ok(());
            }
            runs = self.runs.drain(self.runs.len() - alike..).map(|(_, run)| run).collect();
            merges += 1;
        }
    }

    pub(crate) fn finish(mut self) -> Result<Sorted, Error> {
        let last = self.take_waiting();
        let runs = self.runs.into_iter().map(|(_, run)| run).chain([last]).collect();
        Sorted::new(runs).map_err(Error::temporary)
    }
}

/// Samples in order. It holds each run that has any left, with the first of them.
pub(crate) struct Sorted(Vec<(Sample, Run)>);

impl Sorted {
    fn new(runs: Vec<Run>) -> io::Result<Self> {
        let mut heads = Vec::new();
        for mut run in runs {
            heads.extend(run.next()?.map(|first| (first, run)));
        }
        Ok(Self(heads))
    }

    fn pop(&mut self, wanted: impl FnOnce(&Sample) -> bool) -> io::Result<Option<Sample>> {
        let first = (0..self.0.len()).min_by(|a, b| self.0[*a].0.compare(&self.0[*b].0));
        let Some(at) = first.filter(|at| wanted(&self.0[*at].0)) else { return Ok(None) };
        Ok(Some(match self.0[at].1.next()? {
            Some(next) => std::mem::replace(&mut self.0[at].0, next),
            None => self.0.swap_remove(at).0,
        }))
    }

    /// The next sample, if there is one and it is `wanted`.
    pub(crate) fn next_if(
        &mut self,
        wanted: impl FnOnce(&Sample) -> bool,
    ) -> Result<Option<Sample>, Error> {
        self.pop(wanted).map_err(Error::temporary)
    }

    fn into_file(mut self) -> io::Result<Run> {
        let mut out = BufWriter::new(tempfile::tempfile()?);
        while let Some(sample) = self.pop(|_| true)? {
            sample.write(&mut out)?;
        }
        let mut file = out.into_inner()?;
        file.rewind()?;
        Ok(Run::Filed(BufReader::new(file)))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn many_times_more_samples_than_memory_holds_come_out_in_order_from_few_files() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let times_s: Vec<f64> = (0..6000).map(|_| rng.random_range(-500..500).into()).collect();
        let sample = |n: usize| Sample {
            time_s: times_s[n],
            order: -(n as i64),
            line: n as u64,
            series: n % 7,
            cell: n.to_string().into(),
        };
        let mut sorter = Sorter { memory_bytes: 1000, ..Sorter::default() };
        for n in 0..times_s.len() {
            sorter.push(sample(n)).unwrap();
            assert!(sorter.runs.len() < 3 * RUNS_IN_A_MERGE);
        }
        assert_eq!(sorter.runs[0].0, 2);
        let mut sorted = sorter.finish().unwrap();
        let mut expected: Vec<_> = (0..times_s.len()).map(sample).collect();
        expected.sort_by(Sample::compare);
        assert!(std::iter::from_fn(|| sorted.next_if(|_| true).unwrap()).eq(expected));
    }
}
