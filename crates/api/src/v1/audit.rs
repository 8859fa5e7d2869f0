//! `GET /v1/audit`.

use std::collections::BTreeSet;

use actix_web::HttpRequest;
use actix_web::web::{Data, Json};
use subgate_domain::input::Fields;
use subgate_domain::{AuditEntry, Warning};
use subgate_store::AuditFilter;

use super::JsonResult;
use super::filters::FilteredPage;
use crate::contracts::PageParameters;
use crate::input::{paging, query, time};
use crate::state::ReadyWorker;

const MAX_FILTER_CHARS: usize = 512;

/// Every name that an entry can have.
pub(crate) struct AuditNames(pub BTreeSet<&'static str>);

impl AuditNames {
    /// For a filter that is none of them.
    fn warning(&self, action: &str) -> Option<Warning> {
        let near: Vec<_> = self.0.iter().copied().filter(|name| name.contains(action)).collect();
        let message = match near.is_empty() {
            true => "names no action; write one such as subscriptions.cancel".to_owned(),
            false => format!("names no action; write one of {}", near.join(", ")),
        };
        (!self.0.contains(action)).then(|| Warning::new("action", message))
    }
}

pub(crate) fn filter(fields: &Fields<'_>) -> AuditFilter {
    let word = |name| fields.get(name).text(MAX_FILTER_CHARS).map(|text| text.to_lowercase());
    AuditFilter {
        actor_name: word("actor_name"),
        action: word("action"),
        target: fields.get("target").text(MAX_FILTER_CHARS),
        since: time(&fields.get("since")),
        until: time(&fields.get("until")),
    }
}

/// List the writes, exports and sign-ins, newest first
#[utoipa::path(get, path = "/v1/audit", operation_id = "list_audit_entries", tag = "audit",
    params(
        ("actor_name" = Option<String>, Query, min_length = 1),
        ("action" = Option<String>, Query, min_length = 1, description = "Such as `subscriptions.cancel`."),
        ("target" = Option<String>, Query, min_length = 1, description = "Such as a subscription's id."),
        ("since" = Option<String>, Query, format = DateTime),
        ("until" = Option<String>, Query, format = DateTime),
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = FilteredPage<AuditEntry>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    names: Data<AuditNames>,
    request: HttpRequest,
) -> JsonResult<FilteredPage<AuditEntry>> {
    let (filter, paging) = query(&request, |fields| {
        for name in ["actor_name", "action", "target", "since", "until"] {
            if fields.get(name).is_empty_string() {
                fields.get(name).refuse::<()>("must not be empty; leave it out instead");
            }
        }
        Some((filter(fields), paging(fields)))
    })?;
    let page = worker.store().read().await?.audit_entries(&filter, paging).await?;
    let warning = filter.action.and_then(|action| names.warning(&action));
    Ok(Json(FilteredPage::new(page, Vec::from_iter(warning))))
}
