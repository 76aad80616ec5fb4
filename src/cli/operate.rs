//! `iwf cancel` and `iwf close`.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use lmr_adapters::CancelScope;

use super::client::Target;
use super::{Failure, Format};
use crate::console::api;
use crate::mcptt::Id;
use crate::status::{CancelReply, CloseReply, Outcome};

#[derive(Args)]
pub struct Cancel {
    /// The radio's MCPTT ID, such as sip:1001@iwf.example
    #[arg(long, value_name = "ID")]
    user: Id,
    /// The group's ID, such as sip:fire@mc.example
    #[arg(long, value_name = "ID")]
    group: Id,
    /// Cancel only the emergency call, or only the alert [default: both]
    #[arg(long, value_parser = scope_parser())]
    scope: Option<CancelScope>,
    /// Send the cancel even if it may end an MCPTT user's emergency too
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct Close {
    /// The group's ID, such as sip:fire@mc.example
    #[arg(long, value_name = "ID")]
    group: Id,
    /// Close only what this user raised [default: everything on the group]
    #[arg(long, value_name = "ID")]
    user: Option<Id>,
    /// Why, for the journal
    #[arg(long, value_name = "TEXT")]
    reason: String,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

pub fn scope_parser() -> impl TypedValueParser<Value = CancelScope> {
    PossibleValuesParser::new(["call", "alert"])
        .map(|scope| if scope == "call" { CancelScope::Call } else { CancelScope::Alert })
}

impl Cancel {
    pub async fn run(self) -> Result<(), Failure> {
        let Self { user, group, scope, force, format, target } = self;
        let request = api::Cancel { user, group, scope, force: Some(force) };
        let reply: CancelReply = target.client()?.post("cancel", &request).await?;
        format.print(&reply, || {
            let meaning = match reply.outcome {
                Outcome::Pending => "; iwf status shows the result",
                _ => "",
            };
            let outcome = format!("cancel {}{meaning}", reply.outcome.name());
            [outcome].into_iter().chain(reply.reason.clone()).collect()
        })?;
        match reply.outcome {
            Outcome::Pending | Outcome::Confirmed => Ok(()),
            Outcome::Refused | Outcome::Unconfirmed => Err(Failure::failed("the emergency stands")),
        }
    }
}

impl Close {
    pub async fn run(self) -> Result<(), Failure> {
        let Self { group, user, reason, format, target } = self;
        let request = api::Close { group, user, reason };
        let reply: CloseReply = target.client()?.post("close", &request).await?;
        let meaning = match reply.homed {
            true => "ended for everyone, since this gateway controls the group",
            false => "closed at this gateway only; the MCPTT side may still show it",
        };
        format.print(&reply, || vec![meaning.into()])
    }
}
