//! The journal on a simulated disk, which drops, reorders and tears what has not been synced.

use std::cell::RefCell;
use std::rc::Rc;

use super::torn::SECTOR;
use super::*;
use crate::base::random::Random;

const PAGE: usize = 4096;

struct Disk {
    random: Random,
    /// What a process reads.
    cached: Vec<u8>,
    synced: Vec<u8>,
    /// Every size that the file has had since it was synced.
    sizes: Vec<usize>,
    /// The operations until the power fails.
    fuse: usize,
    /// One operation in this many fails by itself.
    faults: Option<usize>,
}

type SharedDisk = Rc<RefCell<Disk>>;

impl Disk {
    fn new(seed: u64) -> SharedDisk {
        let header = SIGNATURE.bytes();
        let random = Random::new(seed, 0);
        let disk =
            Self { random, cached: header.clone(), synced: header, sizes: Vec::new(), fuse: usize::MAX, faults: None };
        Rc::new(RefCell::new(disk))
    }

    fn below(&mut self, count: usize) -> usize {
        self.random.below(count)
    }

    fn operate(&mut self) -> io::Result<()> {
        self.fuse = self.fuse.saturating_sub(1);
        if self.fuse == 0 || self.faults.is_some_and(|faults| self.below(faults) == 0) {
            return Err(io::Error::other("a simulated fault"));
        }
        Ok(())
    }

    /// Of the changes since the last sync, each page reached the disk or not, or some of its sectors did.
    fn lose_power(&mut self) {
        self.sizes.push(self.synced.len());
        let choice = self.below(self.sizes.len() + 2);
        let size = self.sizes.get(choice).copied().unwrap_or(self.cached.len());
        let mut kept = self.synced.clone();
        kept.resize(size, 0);
        for page in (0..size).step_by(PAGE) {
            let chance = [0.0, 1.0, 1.0, 0.5][self.below(4)];
            for sector in (page..size.min(page + PAGE)).step_by(SECTOR as usize) {
                if self.random.uniform() < chance {
                    let end = size.min(sector + SECTOR as usize);
                    for (offset, byte) in (sector..).zip(&mut kept[sector..end]) {
                        *byte = self.cached.get(offset).copied().unwrap_or(0);
                    }
                }
            }
        }
        self.sizes.clear();
        self.cached.clone_from(&kept);
        self.synced = kept;
    }

    /// Some are a few bytes and some several pages. Many are all zeros.
    fn payload(&mut self) -> Vec<u8> {
        let longest = [20, 700, 3 * PAGE][self.below(3)];
        let values = [1, 256][self.below(2)];
        (0..self.below(longest)).map(|_| self.below(values) as u8).collect()
    }

    fn payloads(&mut self) -> Vec<Vec<u8>> {
        (0..[1, 1, 2, 6][self.below(4)]).map(|_| self.payload()).collect()
    }
}

impl Medium for SharedDisk {
    fn size(&self) -> io::Result<u64> {
        Ok(self.borrow().cached.len() as u64)
    }

    fn read_from(&self, offset: u64) -> io::Result<impl Read> {
        Ok(io::Cursor::new(self.borrow().cached[offset as usize..].to_vec()))
    }

    /// A write that fails has written a part.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let disk = &mut *self.borrow_mut();
        if disk.fuse == 0 {
            return disk.operate();
        }
        let outcome = disk.operate();
        let length = if outcome.is_ok() { bytes.len() } else { disk.below(bytes.len()) };
        assert_eq!(offset as usize, disk.cached.len(), "the journal only appends");
        disk.cached.extend(&bytes[..length]);
        let partial_size = offset as usize + disk.below(length);
        disk.sizes.extend([partial_size, disk.cached.len()]);
        outcome
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        let disk = &mut *self.borrow_mut();
        disk.operate()?;
        disk.cached.truncate(size as usize);
        disk.sizes.push(size as usize);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let disk = &mut *self.borrow_mut();
        disk.operate()?;
        disk.synced.clone_from(&disk.cached);
        disk.sizes.clear();
        Ok(())
    }
}

fn scan(disk: &SharedDisk) -> Result<(Journal<SharedDisk>, Position, Vec<Vec<u8>>)> {
    let mut journal = Journal::on(disk.clone(), Path::new("journal"))?;
    let mut payloads = Vec::new();
    let end = journal.scan(|payload, _| {
        payloads.push(payload.to_vec());
        Ok(())
    })?;
    Ok((journal, end, payloads))
}

#[test]
fn no_acknowledged_record_is_lost_in_10_000_crashes() {
    let mut tears = 0;
    for seed in 0..2000 {
        let disk = Disk::new(seed);
        let mut acknowledged = Vec::new();
        // The writes that failed since the last that did not. The start of one may have reached the disk.
        let mut refused: Vec<Vec<Vec<u8>>> = vec![Vec::new()];
        for crash in 0..=5 {
            let (mut journal, end, found) = scan(&disk).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            let extra = found.strip_prefix(&acknowledged[..]).unwrap_or_else(|| panic!("seed {seed} lost a record"));
            assert!(refused.iter().any(|write| write.starts_with(extra)), "seed {seed} made a record up");
            tears += usize::from(end.offset < disk.size().unwrap());

            let fuse = 1 + disk.borrow_mut().below(12);
            disk.borrow_mut().fuse = fuse;
            disk.borrow_mut().faults = (crash % 2 == 1).then_some(4);
            if journal.resume(end).is_ok() {
                acknowledged = found;
                refused = vec![Vec::new()];
                while disk.borrow().fuse > 0 {
                    let payloads = disk.borrow_mut().payloads();
                    match journal.append_durably(&payloads) {
                        Ok(()) => {
                            acknowledged.extend(payloads);
                            refused.truncate(1);
                        }
                        Err(_) => refused.push(payloads),
                    }
                    if disk.borrow_mut().below(2) == 0 {
                        journal.probe();
                    }
                }
            }
            disk.borrow_mut().lose_power();
        }
    }
    assert!(tears > 3000, "only {tears} crashes tore a write");
}

#[test]
fn other_damage_is_never_taken_for_a_tear() {
    for seed in 0..2000 {
        let disk = Disk::new(seed);
        let (mut journal, ..) = scan(&disk).unwrap();
        let mut last_write = 0;
        for _ in 0..4 {
            last_write = journal.end().offset as usize;
            let payloads = disk.borrow_mut().payloads();
            journal.append_durably(&payloads).unwrap();
        }
        let sound = disk.borrow().cached.clone();
        let is_refused = |damage: &dyn Fn(&mut [u8])| {
            let mut bytes = sound.clone();
            damage(&mut bytes);
            disk.borrow_mut().cached = bytes;
            scan(&disk).is_err()
        };
        let [offset, bit] = [sound.len(), 8].map(|count| disk.borrow_mut().below(count));
        assert!(is_refused(&|bytes| bytes[offset] ^= 1 << bit), "seed {seed}: a flipped bit");
        if let sectors @ 1.. = last_write / SECTOR as usize {
            let sector = disk.borrow_mut().below(sectors) * SECTOR as usize;
            assert!(is_refused(&|bytes| bytes[sector..][..SECTOR as usize].fill(0)), "seed {seed}: an earlier write");
        }
    }
}
