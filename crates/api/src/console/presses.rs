//! A form that is sent twice, as by a double click, runs once. Both requests get its result.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use sha2::{Digest, Sha256};
use subgate_worker::Audit;
use tokio::sync::OnceCell;

use crate::actions::button::Pressed;
use crate::input::Body;
use crate::problem::Problem;

const MAX_REMEMBERED: usize = 64;

type Slot = Arc<OnceCell<Pressed>>;

/// The newest forms of this process, by their hash.
static RECENT: Mutex<VecDeque<([u8; 32], Slot)>> = Mutex::new(VecDeque::new());

/// `form` must have a value that no other page has.
pub async fn once(
    link: &str,
    form: &Body,
    press: impl Future<Output = Result<Pressed, Problem>>,
) -> Result<Pressed, Problem> {
    let hash = Sha256::new().chain_update(link).chain_update(&form.0).finalize().into();
    let (slot, mut is_first) = (slot_of(hash), false);
    let pressed = slot.get_or_try_init(|| {
        is_first = true;
        press
    });
    let pressed = pressed.await?.clone();
    if !is_first {
        Audit::current().inspect(Audit::mark_done);
    }
    // After "try again in a moment", the same form must be able to run.
    if pressed.outcome.as_ref().is_err_and(|error| error.problem.is_transient()) {
        RECENT.lock().unwrap_or_else(PoisonError::into_inner).retain(|(known, _)| *known != hash);
    }
    Ok(pressed)
}

fn slot_of(hash: [u8; 32]) -> Slot {
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, slot)) = recent.iter().find(|(known, _)| *known == hash) {
        return Arc::clone(slot);
    }
    let slot = Slot::default();
    recent.truncate(MAX_REMEMBERED - 1);
    recent.push_front((hash, Arc::clone(&slot)));
    slot
}
