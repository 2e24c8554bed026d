//! `has_right`, and the functions that the planner and the policies put in its place.

use std::rc::Rc;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::triggers;
use crate::engine::authorize::{Actor, Readability};
use crate::engine::models::writes;
use crate::engine::{self, Facts, Target};
use crate::model::{Code, Error, Result, Row};
use crate::pg::call::{Call, CompositeValue, RowArgument};
use crate::pg::catalogs;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::report::{self, or_raise};
use crate::store::binding::{Binding, BoundValues};
use crate::store::checker::Checker;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;
use crate::store::registry::{self, BoundRelation};
use crate::store::{Reader, children, pending};

/// A checker, with the arguments that it was made for.
struct Kept {
    checker: Checker,
    table: Oid,
    right: Vec<u8>,
    /// The username, if the call has one.
    about: Option<Option<Vec<u8>>>,
}

/// Where a call has its right, and its username if it has one.
#[derive(Clone, Copy)]
struct Question(usize, Option<usize>);

impl Question {
    /// For `([username,] right_name, …)` with one argument after those.
    fn of(call: &Call) -> Self {
        Self(call.count() - 2, (call.count() > 2).then_some(0))
    }

    fn about(self, call: &Call) -> Result<Option<Option<&str>>> {
        self.1.map(|position| call.text(position)).transpose()
    }
}

impl Kept {
    #[inline(always)]
    fn fits(&self, call: &Call, table: Oid, question: Question) -> bool {
        self.table == table
            && call.bytes(question.0) == Some(&self.right)
            && self.about.as_ref().map(Option::as_deref)
                == question.1.map(|position| call.bytes(position))
    }

    /// None if the right is NULL.
    fn new(
        call: &Call,
        context: Rc<CheckContext>,
        bound_relation: &BoundRelation,
        question: Question,
    ) -> Result<Option<Self>> {
        let (Some(right), about) = (call.text(question.0)?, question.about(call)?) else {
            return Ok(None);
        };
        let checker = Checker::new(context, bound_relation.binding.clone(), right, about.into())?;
        let about = about.map(|name| name.map(|name| name.into()));
        Ok(Some(Self { checker, table: bound_relation.relation, right: right.into(), about }))
    }
}

/// What an argument that is a row or a reference names.
pub enum Subject<'a> {
    Row(Rc<BoundRelation>, CompositeValue),
    Reference(&'a str),
    Nothing,
}

impl<'a> Subject<'a> {
    pub fn of(call: &'a Call, position: usize, context: &CheckContext) -> Result<Self> {
        let registry = &context.reader.registry;
        match call.record(position) {
            RowArgument::Row(table, record) => Ok(Self::Row(registry.protected(table)?, record)),
            RowArgument::Null(table) => {
                table.map_or(Ok(()), |it| registry.protected(it).map(drop)).map(|()| Self::Nothing)
            }
            RowArgument::Other(its)
                if its == Oid::INVALID || KeyType::of(its) == Some(KeyType::Text) =>
            {
                Ok(if its == Oid::INVALID { None } else { call.text(position)? }
                    .map_or(Self::Nothing, Self::Reference))
            }
            RowArgument::Other(pg_sys::RECORDOID) => Err(registry::not_protected("record")),
            RowArgument::Other(its) => Err(Error::new(
                Code::Unknown,
                format!(
                    "a value of type {} is not a row of a protected table",
                    catalogs::type_name(its)
                ),
            )
            .hint("Pass a row, as in photos.*, or a reference, as in 'photos:' || id.")),
        }
    }

    /// What it names, if there is such a thing.
    pub fn target(&self, context: &CheckContext) -> Result<Option<Target>> {
        Ok(match self {
            Self::Row(bound_relation, record) => {
                bound_relation.binding.row(&bound(bound_relation, record)).map(Target::from)
            }
            Self::Reference(text) => {
                Target::find(&context.reader, &context.reader.registry.reference(text)?)
            }
            Self::Nothing => None,
        })
    }
}

fn bound<'a>(
    bound_relation: &'a BoundRelation,
    record: &'a CompositeValue,
) -> impl engine::filter::RowValues<'a> {
    BoundValues(|position| {
        record.value(
            *bound_relation.numbers.get(position)?,
            *bound_relation.binding.shapes.get(position)?,
        )
    })
}

/// All four forms.
#[pg_extern(sql = false)]
fn has_right(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (context, question) = (CheckContext::now()?, Question::of(&call));
        let subject = Subject::of(&call, call.count() - 1, &context)?;
        if let Subject::Row(bound_relation, record) = &subject {
            return call.with_state(|kept: &mut Option<Kept>| {
                if !kept.as_ref().is_some_and(|it| {
                    Rc::ptr_eq(&it.checker.context, &context)
                        && it.fits(&call, bound_relation.relation, question)
                }) {
                    *kept = None;
                    *kept = Kept::new(&call, context, bound_relation, question)?;
                }
                Ok(kept.as_mut().is_some_and(|it| it.checker.check(&bound(bound_relation, record))))
            });
        }
        let (reader, catalog) = (&context.reader, context.reader.catalog());
        let Some(right) = call.text(question.0)?.map(|right| catalog.known(right)).transpose()?
        else {
            return Ok(false);
        };
        let other = question
            .about(&call)?
            .map(|name| context.identity.for_user(reader, name))
            .transpose()?;
        let user = &other.as_ref().unwrap_or(&context.identity).principals;
        Ok(subject
            .target(&context)?
            .is_some_and(|target| engine::holds(reader, user, right, &target)))
    })
}

/// Anybody can call the functions below, so the arguments from `first` on must be seen to be the
/// table's bound columns before they are read as such.
fn check_columns(call: &Call, first: usize, binding: &Binding) -> Result<()> {
    let shape = |position| {
        Some(call.type_of(position)).filter(|its| *its != Oid::INVALID).and_then(ColumnType::of)
    };
    if !(first..call.count()).map(shape).eq(binding.shapes.iter().copied().map(Some)) {
        return Err(Error::invalid(format!(
            "the arguments are not the bound columns of \"{}\"",
            binding.stored.name
        ))
        .hint("Call has_right instead."));
    }
    Ok(())
}

/// `_check(table, right_name, named, username, bound columns…)`: `has_right` for a row.
#[pg_extern(sql = false)]
fn check_columns_of_row(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST: usize = 4;
    let call = Call::from(fcinfo);
    let (Some(table), Some(named)) = (call.id(0), call.flag(2)) else { return false };
    let question = Question(1, named.then_some(3));
    call.with_state(|kept: &mut Option<Kept>| {
        if !kept
            .as_ref()
            .is_some_and(|it| it.checker.context.is_current() && it.fits(&call, table, question))
        {
            *kept = None;
            *kept = or_raise(|| {
                let context = CheckContext::now()?;
                let bound_relation = context.reader.registry.protected(table)?;
                check_columns(&call, FIRST, &bound_relation.binding)?;
                Kept::new(&call, context, &bound_relation, question)
            });
        }
        kept.as_mut().is_some_and(|Kept { checker, .. }| {
            let binding = checker.binding.clone();
            checker.check(&BoundValues(|position| {
                call.value(FIRST + position, *binding.shapes.get(position)?)
            }))
        })
    })
}

/// `_admits(table, updating, bound columns…)`: the policies' `WITH CHECK`. It raises the refusal
/// itself, so that the user learns which right is lacking.
#[pg_extern(sql = false)]
fn admits_columns(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST: usize = 2;
    let call = Call::from(fcinfo);
    let (Some(table), Some(updating)) = (call.id(0), call.flag(1)) else { return false };
    or_raise(|| {
        call.with_state(|kept: &mut Option<(Rc<CheckContext>, Rc<BoundRelation>)>| {
            let (context, bound_relation) = match kept.take() {
                Some((context, bound_relation))
                    if context.is_current() && bound_relation.relation == table =>
                {
                    kept.insert((context, bound_relation))
                }
                _ => {
                    let context = CheckContext::now()?;
                    let bound_relation = context.reader.registry.protected(table)?;
                    check_columns(&call, FIRST, &bound_relation.binding)?;
                    kept.insert((context, bound_relation))
                }
            };
            let shapes = &bound_relation.binding.shapes;
            admit(
                context,
                updating,
                bound_relation.binding.row(&BoundValues(|position| {
                    call.value(FIRST + position, *shapes.get(position)?)
                })),
            )
        })
    })
}

/// `_check_conflict(table, bound columns…)`, on the row that an upsert meets.
///
/// At READ COMMITTED that row can be newer than the statement's snapshot, by which the policies judge
/// it. It may have the key of a deleted row, parent or pool, whose entries the snapshot still shows.
#[pg_extern(sql = false)]
fn check_conflict(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST: usize = 1;
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (Some(table), Some(latest)) = (call.id(0), Reader::ahead_of_statement()?) else {
            return Ok(true);
        };
        let context = CheckContext::now()?;
        let binding = &context.reader.registry.protected(table)?.binding;
        check_columns(&call, FIRST, binding)?;
        let values =
            BoundValues(|position| call.value(FIRST + position, *binding.shapes.get(position)?));
        let Some(row) = binding.row(&values).map(Target::from) else { return Ok(true) };
        let (user, user_now) =
            (&context.identity.principals, Identity::resolve(&latest)?.principals);
        let is_lost = |right| {
            engine::holds(&context.reader, user, right, &row)
                && !engine::holds(&latest, &user_now, right, &row)
        };
        if is_lost("read") || is_lost("write") { Err(report::lost_race()) } else { Ok(true) }
    })
}

/// `_admits_row(updating, row)`, which the planner turns into `_admits`.
#[pg_extern(sql = false)]
fn admits_row(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let context = CheckContext::now()?;
        match (call.flag(0), Subject::of(&call, 1, &context)?) {
            (Some(updating), Subject::Row(bound_relation, record)) => admit(
                &context,
                updating,
                bound_relation.binding.row(&bound(&bound_relation, &record)),
            ),
            _ => Ok(false),
        }
    })
}

fn admit(context: &CheckContext, updating: bool, row: Option<Row>) -> Result<bool> {
    let Some(mut row) = row else { return Ok(false) };
    if !updating {
        row.entering = triggers::collection_for(&context.reader, &row.table)?;
    }
    // Row-level security never binds a superuser, so here the user's own rights decide.
    let (actor, row) =
        (Actor { superuser: false, ..context.identity.actor(&context.reader) }, Rc::new(row));
    let (admitted, is_new_key) = match updating.then(|| pending::updating(&row.table, false)) {
        None => (writes::may_insert(actor, row.clone())?, true),
        Some(Some(old)) => {
            (writes::may_update(actor, old.clone(), row.clone())?, old.key != row.key)
        }
        Some(None) => {
            return Err(Error::new(
                Code::Denied,
                format!("permission denied for {}", row.reference()),
            )
            .detail("The update cannot be checked without the trigger pg_rights_before.")
            .hint("rights.doctor() says how to mend it."));
        }
    };
    if is_new_key {
        triggers::keys::check_free(context, actor, &row)?;
    }
    // After the search above, which may have read the table while this row is not yet stored.
    if let Some(binding) =
        context.reader.registry.binding_named(&row.table.name).filter(|_| row.parent.is_some())
    {
        children::add(binding, Some(&row));
    }
    if row.entering.is_some() {
        pending::note_created_in_collection(row.clone());
    }
    pending::set_readable((admitted == Readability::AfterWrite).then_some(row));
    Ok(true)
}
