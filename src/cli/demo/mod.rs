//! `iwf demo`: three emergencies and a spoken call between real gateways, checked and drawn as a ladder.

mod desk;
mod ladder;
mod stage;

use clap::Args;
use lmr_adapters::loopback::Talk;
use lmr_adapters::{Command, Event, Position, Priority, Talkgroup, UnitId};
use serde_json::json;

use self::ladder::Ladder;
use self::stage::{Stage, View};
use super::compare::Comparison;
use super::{Failure, Format, print, sound};
use crate::daemon::process;
use crate::status::Outcome;

#[derive(Clone, Copy)]
struct Radio {
    unit: UnitId,
    talkgroup: Option<Talkgroup>,
}

const FIRE: Radio = Radio { unit: 1001, talkgroup: Some(101) };

/// Its group lets it raise an emergency, but not cancel one.
const POLICE: Radio = Radio { unit: 1002, talkgroup: Some(102) };

/// Its group is on the second site too.
const RESCUE: Radio = Radio { unit: 1003, talkgroup: Some(103) };

#[derive(Args)]
pub struct Options {
    /// Keep the gateways running afterwards, with the web console, until Ctrl-C
    #[arg(long, conflicts_with = "json")]
    serve: bool,
    #[command(flatten)]
    format: Format,
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        let Self { serve, format } = self;
        let ladder = Ladder::new(!format.json);
        let mut stage = Stage::set_up(ladder.clone()).await?;
        if !format.json {
            print(&stage.introduction())?;
        }
        let mut result = play(&mut stage).await;
        ladder.end();
        if format.json {
            format.print(&json!({ "ok": result.is_ok(), "steps": ladder.steps() }), Vec::new)?;
        } else if result.is_ok() {
            print("\nAll three emergencies ended as they should, and the speech arrived whole.")?;
        }
        if serve && result.is_ok() {
            result = keep_up(&stage).await;
        }
        stage.take_down().await;
        result
    }
}

async fn keep_up(stage: &Stage) -> Result<(), Failure> {
    let stop = process::stop_signal().map_err(Failure::failed)?;
    print(&format!(
        "\nThe site's console is at\n\n  {}\n\n\
         Try unit 1001 on talkgroup 101, or 1002 on 102, whose cancel is refused. Ctrl-C stops.",
        stage.open_console()?
    ))?;
    stop.await;
    Ok(())
}

async fn play(stage: &mut Stage) -> Result<(), Failure> {
    cancel_in_the_call(stage, FIRE).await?;
    cancel_after_the_call(stage, FIRE).await?;
    refused_cancel(stage, POLICE).await?;
    speech(stage, RESCUE).await
}

async fn cancel_in_the_call(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    let Radio { unit, talkgroup } = radio;
    stage.act("1. Alarm, emergency call, and a cancel by re-INVITE (110.1.1.2.1.4)");
    let position = Some(Position { latitude: 48.137, longitude: 11.575 });
    stage.radio(Event::Alarm { unit: Some(unit), talkgroup, position })?;
    let acknowledged = |view: &View| {
        view.both(|status| status.alerts.iter().any(|alert| alert.state == "initiated"))
            && view.told(&Command::AlarmAck { unit, talkgroup })
    };
    stage
        .expect("both gateways hold the alert, and the radio is acknowledged", acknowledged)
        .await?;

    emergency_call(stage, radio).await?;
    stage.radio(Event::TalkEnd { talkgroup })?;
    cancel(stage, radio, "re-INVITE").await?;
    stage
        .expect("the call ends after its hang time", |view| view.all_clear() && view.no_call())
        .await
}

async fn cancel_after_the_call(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    let talkgroup = radio.talkgroup;
    stage.act("2. An emergency outlives its call, and is cancelled by MESSAGE (12.1.1.5)");
    emergency_call(stage, radio).await?;
    stage.radio(Event::TalkEnd { talkgroup })?;
    outlive_the_call(stage, radio).await?;
    cancel(stage, radio, "MESSAGE").await
}

async fn refused_cancel(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    let Radio { unit, talkgroup } = radio;
    stage.act("3. A unit that may not cancel is refused, and the dispatcher ends the emergency");
    emergency_call(stage, radio).await?;
    stage.radio(Event::TalkEnd { talkgroup })?;
    stage.radio(Event::Cancel { unit, talkgroup, scope: None })?;
    let refused = |view: &View| {
        let mut initiators = view.site.groups.iter().flat_map(|group| &group.initiators);
        view.in_emergency(unit)
            && initiators.all(|initiator| initiator.standing.outcome == Outcome::Refused)
            && view.told(&Command::CancelRefused { unit, talkgroup })
            && !view.told(&Command::CancelAck { unit, talkgroup })
    };
    stage
        .expect("the emergency stands at both gateways, and the radio is told so", refused)
        .await?;
    outlive_the_call(stage, radio).await?;

    stage.dispatcher_cancels().await?;
    let ended = |view: &View| view.all_clear() && view.told_of_the_end();
    stage.expect("both gateways are clear, and the radio is told so", ended).await
}

async fn speech(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    stage.act_at_both_sites("4. A radio talks at once, and is heard at a second site in AMR-WB");
    let (sent, mut talk) = (sound::sentence(), Talk::default());
    (talk.unit, talk.talkgroup) = (Some(radio.unit), radio.talkgroup);
    stage.play(talk, sent.clone())?;
    let over = |view: &View| view.far_radio_unkeyed() && view.no_call();
    stage.expect("the second site has transmitted, and the call is over", over).await?;

    let heard = stage.heard_far_away();
    let comparison = Comparison::of(sent.frames(), heard.frames());
    let [sent, heard] = [sent, heard].map(|clip| clip.duration().as_secs_f64());
    let outcome =
        format!("the speech is whole: {sent:.2} s sent, {heard:.2} s heard, {comparison}");
    stage.check(&outcome, comparison.is_whole())
}

async fn emergency_call(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    let Radio { unit, talkgroup } = radio;
    let priority = Some(Priority::Emergency);
    stage.radio(Event::TalkStart { unit: Some(unit), talkgroup, priority })?;
    let up = |view: &View| {
        view.in_emergency(unit) && view.both(|status| status.groups.iter().any(|g| g.in_call))
    };
    stage.expect("the group is in emergency at both gateways, with a call up", up).await
}

async fn outlive_the_call(stage: &mut Stage, radio: Radio) -> Result<(), Failure> {
    let unit = radio.unit;
    let stands = |view: &View| view.no_call() && view.in_emergency(unit) && !view.told_of_the_end();
    stage.expect("the call is over, and the emergency still stands at both gateways", stands).await
}

async fn cancel(stage: &mut Stage, radio: Radio, request: &str) -> Result<(), Failure> {
    let Radio { unit, talkgroup } = radio;
    stage.radio(Event::Cancel { unit, talkgroup, scope: None })?;
    let cleared = |view: &View| {
        view.all_clear()
            && view.site_sent(&format!("{request} emergency=false"))
            && view.told(&Command::CancelAck { unit, talkgroup })
    };
    stage
        .expect(&format!("the {request} cleared both gateways, and the radio is told so"), cleared)
        .await
}
