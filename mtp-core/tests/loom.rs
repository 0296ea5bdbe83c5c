//! Every order of the atomics in the snapshot exchange and the FDB. `ci/test` runs it.
#![cfg(loom)]

use loom::{sync::Arc, thread};
use mtp_core::datapath::fdb::{EntryMeta, Fdb, Generation, Key, Tick};
use mtp_core::datapath::rcu;
use mtp_core::types::{MacAddr, PortNumber, VlanId};

fn model(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.max_branches = 100_000;
    builder.check(test);
}

/// loom's cell fails the test if a write is not ordered against every read.
#[derive(Debug)]
struct Value(loom::cell::Cell<u32>);

// SAFETY: whether this is so is what the test finds out.
#[allow(unsafe_code)]
unsafe impl Sync for Value {}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self(loom::cell::Cell::new(self.0.get()))
    }
}

#[test]
fn no_copy_is_written_while_it_is_read() {
    model(|| {
        let (mut writer, readers) = rcu::share(Value(loom::cell::Cell::new(0)), 2);
        let read = |mut reader: rcu::Reader<Value>| {
            thread::spawn(move || assert!(reader.read().0.get() <= reader.read().0.get()))
        };
        let readers: Vec<_> = readers.into_iter().map(read).collect();
        for next in 1..=3 {
            _ = writer.publish(|value| value.0.set(next));
        }
        for reader in readers {
            reader.join().unwrap();
        }
        assert!(writer.is_seen());
    });
}

fn key() -> Key {
    Key::new(VlanId::DEFAULT, MacAddr::from_u64(2))
}

fn learn(fdb: &Arc<Fdb>, port: u8) -> thread::JoinHandle<()> {
    let fdb = fdb.clone();
    let meta = EntryMeta::new(Generation::default(), Tick::FIRST);
    thread::spawn(move || _ = fdb.handle().learn(key(), PortNumber::new(port).unwrap(), meta))
}

#[test]
fn two_cores_that_learn_one_host_leave_one_entry() {
    model(|| {
        let fdb = Arc::new(Fdb::new(9, 1));
        for core in [learn(&fdb, 1), learn(&fdb, 2)] {
            core.join().unwrap();
        }
        assert!(fdb.len() == 1 && fdb.handle().lookup(key()).is_some());
    });
}

#[test]
fn a_batch_beside_another_core_leaves_one_entry() {
    let batch = |fdb: &Arc<Fdb>, port: u8| {
        let (fdb, port) = (fdb.clone(), PortNumber::new(port).unwrap());
        let meta = EntryMeta::new(Generation::default(), Tick::FIRST);
        thread::spawn(move || fdb.handle().learn_as_batch(key(), port, meta))
    };
    for other in [learn, batch] {
        model(move || {
            let fdb = Arc::new(Fdb::new(9, 1));
            for core in [batch(&fdb, 1), other(&fdb, 2)] {
                core.join().unwrap();
            }
            let (port, _) = fdb.handle().lookup(key()).unwrap();
            assert_eq!((fdb.len(), fdb.handle().count_on(port)), (1, 1));
        });
    }
}

#[test]
fn a_move_beside_a_removal_keeps_the_count_true() {
    model(|| {
        let fdb = Arc::new(Fdb::new(9, 1));
        learn(&fdb, 1).join().unwrap();
        let core = learn(&fdb, 2);
        fdb.handle().forget(key());
        core.join().unwrap();
        let found = fdb.handle().lookup(key()).map(|(port, _)| port.get());
        assert!(matches!((found, fdb.len()), (None, 0) | (Some(2), 1)), "{found:?}");
    });
}
