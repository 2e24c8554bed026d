//! What a visitor returns to say whether the loop that calls it should go on.
//!
//! Lists that can be long are handed to a closure item by item, so that nobody has to read or hold
//! more of them than is needed. `?` passes a [`STOP`] up through nested loops.
#![forbid(unsafe_code)]

use std::ops::ControlFlow;

pub type Flow<T = ()> = ControlFlow<(), T>;
pub const CONTINUE: Flow = Flow::Continue(());
pub const STOP: Flow = Flow::Break(());
