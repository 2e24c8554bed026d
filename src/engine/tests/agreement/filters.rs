//! Where a filter says yes or no, the search must say the same.

use std::rc::Rc;

use super::generate::{Generator, TIMES, USERS, rights_to_ask};
use super::seeds;
use crate::engine::answers::HeldOn;
use crate::engine::filter::{ColumnSet, Limits, RowFilter, Verdict};
use crate::engine::models::child::answers::KnownAnswers;
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, Target, answers, models};
use crate::model::{RowSet, Table, Time};

/// How often each verdict came up.
#[derive(Debug, Default)]
struct Counts {
    allow: usize,
    deny: usize,
    undecided: usize,
    /// How often compiling under small limits succeeded, and how often it gave up.
    within_limits: usize,
    past_limits: usize,
}

/// One user's right on one table, and the rows to ask about.
#[derive(Clone, Copy)]
struct Case<'a> {
    seed: u64,
    world: &'a World,
    user: &'a str,
    right: &'a str,
    table: &'a Table,
    rows: &'a [Rc<Row>],
}

impl Case<'_> {
    /// Compiles with a new clock, so that the filter's span owes nothing to earlier searches.
    fn compile(self, limits: Limits) -> Option<RowFilter> {
        let world = self.world.clone();
        models::filter::compile(&world, &world.user(self.user), self.right, self.table, limits)
    }

    /// The search's answer for each row.
    fn search_at(self, time: i64) -> Vec<bool> {
        let (world, user) = (self.world.at(time), self.world.user(self.user));
        let holds = |row| answers::holds(&world, &user, self.right, &Target::Row(row));
        self.rows.iter().cloned().map(holds).collect()
    }

    fn assert_agrees(self, filter: &RowFilter, searched: &[bool], which: &str) {
        let Self { seed, user, right, .. } = self;
        for (row, &is_held) in self.rows.iter().zip(searched) {
            let is_stored = self.world.row(&row.reference()).as_ref() == Some(row);
            if let Some(fault) = fault(filter, row, is_held, is_stored) {
                panic!("seed {seed}: {which} for {right} of {user} {fault}: {row:?}\n{filter:?}");
            }
        }
        self.assert_batches_agree(filter);
    }

    /// A batch gets the verdicts that its rows get one by one, bar those of a child table's sets.
    fn assert_batches_agree(self, filter: &RowFilter) {
        for rows in self.rows.chunks(RowSet::CAPACITY) {
            let batch: Vec<&Row> = rows.iter().map(Rc::as_ref).collect();
            let asked = RowSet::first(rows.len()).filter(|row| row % 7 != 6);
            let verdicts = filter.verdicts(&batch, asked);
            assert_eq!(verdicts.not_denied() - asked, RowSet::EMPTY, "seed {}", self.seed);
            for row in asked.iter() {
                let found = (verdicts.allowed.contains(row), verdicts.undecided.contains(row));
                let expected = match filter.verdict(&batch[row]) {
                    _ if self.table.child.is_some() && found == (false, true) => continue,
                    Verdict::Allow => (true, false),
                    Verdict::Undecided => (false, true),
                    Verdict::Deny => (false, false),
                };
                assert_eq!(found, expected, "seed {}: {:?}\n{filter:?}", self.seed, batch[row]);
            }
        }
    }

    fn assert_pools_are_held_whole(self, searched: &[bool]) {
        let user = self.world.user(self.user);
        for (row, &is_held) in self.rows.iter().zip(searched) {
            let held_on = answers::holds_on_row(self.world, &user, self.right, (**row).clone());
            assert_eq!(held_on != HeldOn::Nothing, is_held, "seed {}", self.seed);
            let mut others = self.rows.iter().zip(searched);
            let is_whole_pool = others.all(|(other, is_held)| *is_held || other.pool != row.pool);
            assert!(held_on != HeldOn::RowsOfPool || is_whole_pool, "seed {}: {row:?}", self.seed);
        }
    }

    fn check(self, generator: &mut Generator, counts: &mut Counts) {
        let (filter, searched) = (self.compile(Limits::NONE).unwrap(), self.search_at(NOW));
        self.assert_agrees(&filter, &searched, "the filter");

        self.assert_pools_are_held_whole(&searched);

        let copy = RowFilter::from_bytes(&filter.to_bytes()).expect("its own bytes");
        self.assert_agrees(&copy, &searched, "the filter from bytes");
        for row in self.rows {
            let verdict = filter.verdict_on_any_row(&row.as_ref());
            assert_eq!(copy.verdict_on_any_row(&row.as_ref()), verdict, "seed {}", self.seed);
            match verdict {
                Verdict::Allow => counts.allow += 1,
                Verdict::Deny => counts.deny += 1,
                Verdict::Undecided => counts.undecided += 1,
            }
        }

        match self.compile(generator.small_limits()) {
            Some(limited) => {
                self.assert_agrees(&limited, &searched, "the filter under limits");
                counts.within_limits += 1;
            }
            None => counts.past_limits += 1,
        }

        assert!(copy.is_valid_at(Time(NOW)), "seed {}", self.seed);
        // A span that is too long is most likely to be wrong at one of its ends.
        let mut valid_times = TIMES.filter(|time| copy.is_valid_at(Time(*time)));
        for time in [valid_times.next(), valid_times.next_back()].into_iter().flatten() {
            self.assert_agrees(
                &copy,
                &self.search_at(time),
                &format!("at time {time}, the filter"),
            );
        }
    }
}

/// What a filter gets wrong about a row, in its verdict or in what it tells an index scan.
fn fault(filter: &RowFilter, row: &Row, is_held: bool, is_stored: bool) -> Option<&'static str> {
    let wrong = |verdict| match verdict {
        Verdict::Allow if !is_held => Some("allows a row that the search denies"),
        Verdict::Deny if is_held => Some("denies a row that the search allows"),
        _ => None,
    };
    let on_any_row = wrong(filter.verdict_on_any_row(&row));
    // A scan reads only stored rows.
    if on_any_row.is_some() || !is_stored {
        return on_any_row;
    }
    let verdict = filter.verdict(&row);
    if let Some(fault) = wrong(verdict) {
        return Some(fault);
    }
    let sets = filter.column_sets()?;
    let values_for = |set: &ColumnSet| row.stored_values(row.table.columns[set.position]);
    let is_listed = |set: &ColumnSet| {
        let mut keys = set.allowing_keys().chain(set.undecided_keys());
        keys.any(|key| values_for(set).any(|value| value == key))
    };
    let allows_alone = |set: &ColumnSet| {
        filter.allows_by_value_alone(set) && values_for(set).any(|it| set.allows(it))
    };
    if verdict != Verdict::Deny && !sets.iter().any(is_listed) {
        Some("does not deny a row that is in none of its sets")
    } else if !is_held && sets.iter().any(allows_alone) {
        Some("allows by one value a row that the search denies")
    } else {
        None
    }
}

fn check_worlds(model: Model) -> Counts {
    let mut counts = Counts::default();
    for seed in seeds() {
        let mut generator = Generator::new(seed);
        let world = &generator.world(model);
        for table in world.tables().iter().filter(|table| table.model == model) {
            let rows = &generator.rows_to_ask(world, table);
            for user in USERS.into_iter().chain(["anonymous"]) {
                for right in rights_to_ask(model) {
                    Case { seed, world, user, right, table, rows }
                        .check(&mut generator, &mut counts);
                }
            }
        }
    }
    println!("{counts:?}");
    counts
}

/// Worlds in which nearly all rows have the same verdict would prove little. A few worlds that are
/// run alone may well be like that, so they are not judged.
#[track_caller]
fn assert_plenty(part: usize, others: usize) {
    assert!(seeds().count() < 50 || part * 100 > others, "only {part} against {others}");
}

fn assert_not_vacuous(counts: &Counts) {
    assert_plenty(counts.allow / 5, counts.deny);
    assert_plenty(counts.deny / 5, counts.allow);
    assert_plenty(counts.within_limits, counts.past_limits);
    assert_plenty(counts.past_limits, counts.within_limits);
}

#[test]
fn a_realms_filter_agrees_with_the_search() {
    let counts = check_worlds(Model::Realms);
    assert_not_vacuous(&counts);
    assert_plenty(counts.undecided, counts.allow + counts.deny);
}

#[test]
fn a_levels_filter_agrees_with_the_search() {
    let counts = check_worlds(Model::Levels);
    assert_not_vacuous(&counts);
    assert_plenty(counts.undecided, counts.allow + counts.deny);
}

#[test]
fn a_gated_filter_agrees_with_the_search_and_decides_every_row() {
    let counts = check_worlds(Model::Gated);
    assert_not_vacuous(&counts);
    assert_eq!(counts.undecided, 0);
}

#[test]
fn a_child_tables_filter_agrees_with_the_search() {
    assert_not_vacuous(&check_worlds(Model::Child));
}

#[test]
fn remembering_the_answers_about_parents_changes_no_answer() {
    for seed in seeds() {
        let mut generator = Generator::new(seed);
        let world = &generator.world(Model::Child);
        for table in world.tables().iter().filter(|table| table.model == Model::Child) {
            let rows = generator.rows_to_ask(world, table);
            for user in USERS.map(|name| world.user(name)) {
                let mut known = KnownAnswers::default();
                for right in rights_to_ask(Model::Child) {
                    for row in &rows {
                        let searched =
                            answers::holds(world, &user, right, &Target::Row(row.clone()));
                        assert_eq!(known.holds(world, &user, right, row), searched, "seed {seed}");
                    }
                }
            }
        }
    }
}
