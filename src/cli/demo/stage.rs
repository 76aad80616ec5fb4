//! The demo's gateways, running in this process, and what can be seen of them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::{Duration, Instant};

use lmr_adapters::{Command, Event, UnitId, loopback};
use tempfile::TempDir;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::desk::Desk;
use super::ladder::{Ladder, Lane, Step};
use crate::cli::Failure;
use crate::config::{Config, Console, Token, TokenSource};
use crate::console;
use crate::daemon::{Daemon, Handle};
use crate::status::Status;

const SITE: &str = include_str!("site.toml");

/// How long an outcome may take to come about.
const PATIENCE: Duration = Duration::from_secs(10);

/// An outcome must still hold after this long, in which the messages under way arrive.
const SETTLING: Duration = Duration::from_millis(40);

/// Another program may take a free port before the gateway binds it.
const ATTEMPTS: usize = 5;

/// Where the parties listen for SIP.
#[derive(Clone, Copy)]
pub struct Addresses {
    pub site: SocketAddr,
    pub controlling: SocketAddr,
    pub desk: SocketAddr,
    pub far: SocketAddr,
}

pub struct Stage {
    ladder: Ladder,
    addresses: Addresses,
    site: Handle,
    controlling: Handle,
    radio: loopback::Handle,
    far_radio: loopback::Handle,
    desk: Desk,
    /// How many commands and steps there were when this act began.
    earlier_commands: usize,
    earlier_steps: usize,
    stop: watch::Sender<()>,
    gateways: JoinSet<()>,
    state: TempDir,
}

/// Both gateways now, and what has happened in this act.
pub struct View {
    pub site: Status,
    controlling: Status,
    commands: Vec<Command>,
    far_commands: Vec<Command>,
    steps: Vec<Step>,
}

impl Stage {
    pub async fn set_up(ladder: Ladder) -> Result<Self, Failure> {
        for _ in 1..ATTEMPTS {
            if let Ok(stage) = Self::try_set_up(ladder.clone()).await {
                return Ok(stage);
            }
        }
        Self::try_set_up(ladder).await
    }

    async fn try_set_up(ladder: Ladder) -> Result<Self, Failure> {
        let state = tempfile::Builder::new().prefix("iwf-demo-").tempdir().map_err(|error| {
            Failure::failed(format!("cannot make a temporary directory: {error}; set TMPDIR"))
        })?;
        std::fs::write(state.path().join("fleet.csv"), include_str!("fleet.csv"))
            .map_err(Failure::failed)?;
        let addresses = Addresses::find()?;
        let open = async |lane, template| {
            let config = addresses.config(template, state.path())?;
            Daemon::open(config, Some(ladder.tap(lane, addresses))).await.map_err(Failure::failed)
        };
        let site = open(Lane::Site, SITE).await?;
        let controlling = open(Lane::Controlling, include_str!("controlling.toml")).await?;
        let desk = Desk::start(addresses, ladder.tap(Lane::Dispatcher, addresses)).await?;
        let far = open(Lane::FarSite, include_str!("far.toml")).await?;
        let radio = |site: &Daemon| {
            let radio = site.handle().loopbacks().values().next().cloned();
            radio.ok_or_else(|| Failure::failed("the site has no loopback radio"))
        };

        let mut stage = Self {
            ladder,
            addresses,
            site: site.handle(),
            controlling: controlling.handle(),
            radio: radio(&site)?,
            far_radio: radio(&far)?,
            desk,
            earlier_commands: 0,
            earlier_steps: 0,
            stop: watch::Sender::new(()),
            gateways: JoinSet::new(),
            state,
        };
        for daemon in [site, controlling, far] {
            let mut stop = stage.stop.subscribe();
            stage.gateways.spawn(daemon.run(async move { _ = stop.changed().await }));
        }
        Ok(stage)
    }

    pub async fn take_down(self) {
        drop(self.stop);
        self.gateways.join_all().await;
    }

    /// Gives a link that signs in.
    pub fn open_console(&self) -> Result<String, Failure> {
        let token = Token::random();
        let config = Console {
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            token: TokenSource::Given(token.clone()),
            ..self.addresses.config(SITE, self.state.path())?.console
        };
        let address = console::start(config, self.site.clone()).map_err(Failure::failed)?;
        Ok(format!("http://{address}/#token={}", token.reveal()))
    }

    pub fn introduction(&self) -> String {
        let Addresses { site, controlling, desk, far } = self.addresses;
        format!(
            "Three gateways and a dispatcher exchange real SIP and RTP on this machine.\n\n  \
             site         {site:<17}the participating role, with a loopback radio system\n  \
             controlling  {controlling:<17}the controlling role, where the groups are homed\n  \
             dispatcher   {desk:<17}hears of alerts, takes no calls, may end an emergency for all\n  \
             far site     {far:<17}a second site, which shares one group with the first\n\n\
             Arrows are messages with their indicators, 100 Trying aside. A * is a line of a gateway's journal."
        )
    }

    pub fn act(&mut self, title: &str) {
        self.earlier_commands = self.radio.commands().len();
        self.earlier_steps = self.ladder.steps().len();
        self.ladder.add(Step::Act { title: title.into() });
    }

    pub fn act_at_both_sites(&mut self, title: &str) {
        self.ladder.show_far_site();
        self.act(title);
    }

    pub fn play(&self, talk: loopback::Talk, clip: loopback::Clip) -> Result<(), Failure> {
        self.radio.play(Instant::now(), talk, clip).map_err(Failure::failed)
    }

    pub fn heard_far_away(&self) -> loopback::Clip {
        self.far_radio.recording(None)
    }

    pub fn check(&self, outcome: &str, ok: bool) -> Result<(), Failure> {
        self.ladder.add(Step::Check { outcome: outcome.into(), ok });
        if ok { Ok(()) } else { Err(Failure::failed(format!("the demo expected that {outcome}"))) }
    }

    pub fn radio(&self, event: Event) -> Result<(), Failure> {
        self.radio.inject(event.into()).map_err(Failure::failed)
    }

    pub async fn dispatcher_cancels(&self) -> Result<(), Failure> {
        self.desk.cancel().await
    }

    /// Waits until `holds`, and fails the demo if it never does.
    pub async fn expect(
        &self,
        outcome: &str,
        holds: impl Fn(&View) -> bool,
    ) -> Result<(), Failure> {
        let deadline = Instant::now() + PATIENCE;
        let mut held = false;
        loop {
            let view = self.view().await?;
            let holds = holds(&view);
            if (held && holds) || Instant::now() > deadline {
                return self.check(outcome, holds).map_err(|_| view.failure(outcome));
            }
            held = holds;
            sleep(SETTLING).await;
        }
    }

    async fn view(&self) -> Result<View, Failure> {
        Ok(View {
            site: self.site.status().await.map_err(Failure::failed)?,
            controlling: self.controlling.status().await.map_err(Failure::failed)?,
            commands: self.radio.commands().into_iter().skip(self.earlier_commands).collect(),
            far_commands: self.far_radio.commands(),
            steps: self.ladder.steps().split_off(self.earlier_steps),
        })
    }
}

impl Addresses {
    fn find() -> Result<Self, Failure> {
        let find = || -> std::io::Result<Self> {
            let bind = || std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
            let (site, controlling, desk, far) = (bind()?, bind()?, bind()?, bind()?);
            Ok(Self {
                site: site.local_addr()?,
                controlling: controlling.local_addr()?,
                desk: desk.local_addr()?,
                far: far.local_addr()?,
            })
        };
        find().map_err(|error| Failure::failed(format!("no free port on 127.0.0.1: {error}")))
    }

    fn config(self, template: &str, directory: &Path) -> Result<Config, Failure> {
        let text = template
            .replace("$SITE", &self.site.to_string())
            .replace("$CONTROLLING", &self.controlling.to_string())
            .replace("$FAR", &self.far.to_string())
            .replace("$DESK", &self.desk.to_string());
        Config::parse(&text, &directory.join("demo.toml")).map_err(Failure::failed)
    }
}

impl View {
    pub fn both(&self, holds: impl Fn(&Status) -> bool) -> bool {
        holds(&self.site) && holds(&self.controlling)
    }

    /// Whether the group is in emergency at both gateways, with this unit as its only initiator.
    pub fn in_emergency(&self, unit: UnitId) -> bool {
        let user = format!("sip:{unit}@iwf.example");
        self.both(|status| {
            status.groups.iter().any(|group| {
                let initiators = group.initiators.iter().map(|initiator| initiator.user.as_str());
                group.emergency == "in-progress" && initiators.eq([&*user])
            })
        })
    }

    pub fn all_clear(&self) -> bool {
        self.both(|status| {
            status.alerts.is_empty()
                && status.groups.iter().all(|g| !g.in_emergency() && g.initiators.is_empty())
        })
    }

    pub fn no_call(&self) -> bool {
        self.both(|status| status.groups.iter().all(|group| !group.in_call))
    }

    pub fn told(&self, command: &Command) -> bool {
        self.commands.contains(command)
    }

    pub fn told_of_the_end(&self) -> bool {
        self.commands.iter().any(|command| matches!(command, Command::EmergencyEnded { .. }))
    }

    pub fn far_radio_unkeyed(&self) -> bool {
        self.far_commands.iter().any(|command| matches!(command, Command::TalkEnd { .. }))
    }

    pub fn site_sent(&self, start: &str) -> bool {
        self.steps.iter().any(|step| {
            matches!(step, Step::Message { from: Lane::Site, text, .. } if text.starts_with(start))
        })
    }

    fn failure(&self, outcome: &str) -> Failure {
        let Self { site, controlling, commands, .. } = self;
        Failure::failed(format!(
            "the demo expected that {outcome}\nsite: {site:?}\ncontrolling: {controlling:?}\n\
             radio: {commands:?}"
        ))
    }
}
