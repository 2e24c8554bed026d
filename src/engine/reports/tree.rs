//! A hierarchy with its entries, drawn as lines of text.

use foldhash::HashSet;

use crate::engine::Facts;
use crate::model::{Kind, Ref};

/// Longer lines are wrapped.
const WIDTH: usize = 96;
/// Deeper levels are numbered, and not indented any further.
const DEEPEST_INDENT: usize = 16;
const BRANCH: &str = "├─ ";
const LAST_BRANCH: &str = "└─ ";

/// Draws `top` and all below it. A node that `may_show` refuses is left out, with all below it.
pub fn tree(facts: &dyn Facts, top: &Ref, may_show: &dyn Fn(&Ref) -> bool) -> Vec<String> {
    let (mut lines, mut seen) = (Vec::new(), HashSet::default());
    let mut to_draw = vec![(top.clone(), String::new(), "", 0)];
    while let Some((node, indent, branch, depth)) = to_draw.pop() {
        // A row or a group can be below several others. It is drawn in full only once.
        let is_new = seen.insert(node.clone());
        let mut children = if is_new { children_of(facts, &node) } else { Vec::new() };
        children.retain(may_show);
        children.sort();
        children.dedup();

        let inner_indent = match branch {
            BRANCH if depth < DEEPEST_INDENT => format!("{indent}│  "),
            LAST_BRANCH if depth < DEEPEST_INDENT => format!("{indent}   "),
            _ => indent.clone(),
        };
        let level =
            if depth > DEEPEST_INDENT { format!("[level {depth}] ") } else { String::new() };
        let repeat = if is_new { "" } else { " (see above)" };
        let title = format!("{level}{}{repeat}", heading(facts, &node));
        wrap(&mut lines, &format!("{indent}{branch}"), &inner_indent, &title);
        if is_new {
            let margin = format!("{inner_indent}{}", if children.is_empty() { "  " } else { "│ " });
            for entry in facts.entries(&node, None).iter() {
                let text = format!("{}: {}", entry.who, entry.describe());
                wrap(&mut lines, &format!("{margin}· "), &margin, &text);
            }
        }
        for (from_last, child) in children.into_iter().rev().enumerate() {
            let branch = if from_last == 0 { LAST_BRANCH } else { BRANCH };
            to_draw.push((child, inner_indent.clone(), branch, depth + 1));
        }
    }
    lines
}

fn children_of(facts: &dyn Facts, node: &Ref) -> Vec<Ref> {
    match node.kind {
        Kind::Row(_) => facts.rows_under(node),
        Kind::Group => facts.all_members(node),
        _ => facts.children(node).iter().map(|(child, _)| child.clone()).collect(),
    }
}

fn heading(facts: &dyn Facts, target: &Ref) -> String {
    let mut parts = vec![target.to_string()];
    if let Some(node) = facts.node(target) {
        parts.extend(node.label.as_ref().map(|label| format!("\"{label}\"")));
        parts.extend(node.private.then(|| "(private)".into()));
        parts.extend(node.owner.as_ref().map(|owner| format!("(owner {owner})")));
    }
    parts.join(" ")
}

/// Adds `text` after `first_margin`. What does not fit goes on further lines, after `later_margin`.
fn wrap(lines: &mut Vec<String>, first_margin: &str, later_margin: &str, text: &str) {
    let text: Vec<char> = text.chars().map(|it| if it.is_control() { ' ' } else { it }).collect();
    let (mut margin, mut left) = (first_margin.to_owned(), text.as_slice());
    while !left.is_empty() {
        let room = WIDTH.saturating_sub(margin.chars().count()).max(1);
        let length = if left.len() <= room {
            left.len()
        } else {
            let last_space = left.iter().take(room).rposition(|it| *it == ' ');
            last_space.map_or(room, |position| position + 1)
        };
        let (line, rest) = left.split_at(length);
        lines.push(format!("{margin}{}", String::from_iter(line).trim_end()));
        (margin, left) = (format!("{later_margin}    "), rest);
    }
}
