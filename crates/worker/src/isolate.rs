//! Keeping one bad item from failing its batch.

use subgate_store::StoreError;

/// Runs `attempt` on the whole batch. If the store refuses it for what is in it, the batch is
/// halved, in order, until the items at fault stand alone; those are returned. An outage ends it.
pub(crate) async fn isolate<'a, T, Attempt>(
    batch: &'a [T],
    attempt: impl Fn(&'a [T]) -> Attempt,
) -> Result<Vec<(&'a T, StoreError)>, StoreError>
where
    Attempt: Future<Output = Result<(), StoreError>>,
{
    let mut at_fault = Vec::new();
    let mut remaining = vec![batch];
    while let Some(part) = remaining.pop().filter(|part| !part.is_empty()) {
        match (attempt(part).await, part) {
            (Ok(()), _) => {}
            (Err(error), _) if error.is_transient() => return Err(error),
            (Err(error), [only]) => at_fault.push((only, error)),
            (Err(_), _) => {
                let (first, second) = part.split_at(part.len() / 2);
                remaining.extend([second, first]);
            }
        }
    }
    Ok(at_fault)
}
