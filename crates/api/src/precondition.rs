//! `If-Match`: a write to a subscription on condition of its `revision`.

use actix_web::HttpRequest;
use actix_web::http::header::IF_MATCH;
use subgate_domain::input::Fault;
use subgate_store::StoreError;
use subgate_worker::{Audit, Worker};

use crate::input::segment;
use crate::problem::Problem;

/// A charge has its key instead. A 412 for its repeat would say that no debit was made.
pub(crate) fn applies_to(path: &str) -> bool {
    path.starts_with("/v1/subscriptions/{subscription}") && !path.ends_with("/charges")
}

/// Refuses a request whose revision is out of date. Its write checks that again, under the lock.
pub(crate) async fn check(
    request: &HttpRequest,
    worker: &Worker,
    audit: &Audit,
) -> Result<(), Problem> {
    let Some(revisions) = revisions(request)? else { return Ok(()) };
    let id = segment(request, "subscription")?;
    match worker.subscription(id).await? {
        Some(now) if !revisions.contains(&now.revision) => {
            Err(Problem::from(StoreError::OtherRevision(now.revision)).about(now))
        }
        _ => {
            audit.require_revision(id, revisions);
            Ok(())
        }
    }
}

/// `None` if any will do. A proxy that compresses may have marked the tag as weak.
fn revisions(request: &HttpRequest) -> Result<Option<Vec<u32>>, Problem> {
    let lines = request.headers().get_all(IF_MATCH).map(|line| line.to_str().unwrap_or_default());
    let tags: Vec<_> = lines.flat_map(|line| line.split(',')).map(str::trim).collect();
    if tags.is_empty() || tags == ["*"] {
        return Ok(None);
    }
    let revision = |tag: &&str| tag.trim_start_matches("W/").trim_matches('"').parse();
    let fault = Fault::new("If-Match", r#"must be the subscription's revision, such as "7""#);
    tags.iter().map(revision).collect::<Result<_, _>>().map(Some).map_err(|_| vec![fault].into())
}
