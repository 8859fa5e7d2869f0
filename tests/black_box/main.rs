//! The built binary, seen as its users see it.

mod state;
