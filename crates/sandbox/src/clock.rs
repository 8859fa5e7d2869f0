//! Requests to move the clock. The sandbox only passes them on to the clock's owner.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use tokio::sync::{mpsc, oneshot};

use crate::{ControlError, behaviour::duration, state::Shared};

const MAX_MOVE: Duration = Duration::from_hours(5 * 366 * 24);
const MAX_WAITING: usize = 16;

/// The body of `POST /control/clock`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Move {
    advance: Option<Advance>,
    to: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Advance(#[serde(with = "duration")] Duration);

/// A request to move the clock forward. Its caller waits until it is answered or dropped.
#[derive(Debug)]
pub struct ClockRequest {
    pub by: Duration,
    /// Takes the cause, if the clock could not be moved all the way.
    pub answer: oneshot::Sender<Result<(), String>>,
}

impl Shared {
    pub fn clock_requests(&self) -> mpsc::Receiver<ClockRequest> {
        let (sender, requests) = mpsc::channel(MAX_WAITING);
        self.lock().clock_owner = Some(sender);
        requests
    }

    /// Returns the new time.
    pub async fn move_clock(&self, asked: Move) -> Result<Timestamp, ControlError> {
        let owner = self.lock().clock_owner.clone().ok_or(ControlError::ClockIsFixed)?;
        // A move to a time is measured when the move before it has ended.
        let _turn = self.clock_turn.lock().await;
        let now = self.lock().now();
        let by = match (asked.advance, asked.to) {
            (Some(Advance(by)), None) => by,
            (None, Some(to)) => {
                to.duration_since(now).try_into().map_err(|_| ControlError::TimeHasPassed(now))?
            }
            _ => return Err(ControlError::BadMove("give either advance or to")),
        };
        if by > MAX_MOVE {
            return Err(ControlError::BadMove("the clock moves at most five years at a time"));
        }
        let (answer, answered) = oneshot::channel();
        owner.send(ClockRequest { by, answer }).await.map_err(|_| ControlError::ClockIsFixed)?;
        let moved = answered.await.map_err(|_| ControlError::ClockIsFixed)?;
        moved.map(|()| self.lock().now()).map_err(ControlError::ClockStopped)
    }
}
