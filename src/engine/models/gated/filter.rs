//! The filter of a `gated` table. A row's objecttype decides alone, so each objecttype is searched.

use crate::engine::filter::{ALLOW, Budget, FilterBuilder};
use crate::engine::{Target, answers};
use crate::flow::{CONTINUE, Flow};

pub fn build(builder: &mut FilterBuilder<'_>) -> Flow {
    let of_table = builder.table.objecttype();
    let below = builder.facts.children(&of_table);
    for objecttype in below.iter().map(|(child, _)| child).chain([&of_table]) {
        let target = Target::Node(objecttype.clone());
        if answers::holds(builder.facts, builder.user, &builder.right.name, &target) {
            builder.add_objecttype(objecttype, ALLOW);
        }
        builder.budget.spend(Budget::READ)?;
    }
    CONTINUE
}
