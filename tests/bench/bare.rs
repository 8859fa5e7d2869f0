//! The yardstick: actix-web keeping each body as safely as subgate does, and doing nothing else.

use actix_web::web::{Bytes, Data};
use actix_web::{App, HttpResponse, HttpServer, web};
use lapin::options::{BasicPublishOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};
use lapin::{BasicProperties, Channel, ConnectionProperties};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, PgConnection};
use tokio::sync::{mpsc, oneshot};

const MAX_BATCH: usize = 512;

type Waiting = (Bytes, oneshot::Sender<()>);

#[derive(Clone)]
enum Keeper {
    Table(mpsc::Sender<Waiting>),
    Queue(Channel, String),
}

/// `url` is the database's or the broker's.
pub async fn serve(listen: &str, url: &str, queue: &str) {
    let (sender, waiting) = mpsc::channel(4096);
    let mut broker = None;
    let keeper = if url.starts_with("amqp") {
        let connection =
            lapin::Connection::connect(url, ConnectionProperties::default()).await.unwrap();
        Keeper::Queue(quorum_channel(broker.insert(connection), queue).await, queue.to_owned())
    } else if url.starts_with("sqlite") {
        tokio::spawn(insert_into_sqlite(url.parse().unwrap(), waiting));
        Keeper::Table(sender)
    } else {
        tokio::spawn(insert_into_postgres(PgConnection::connect(url).await.unwrap(), waiting));
        Keeper::Table(sender)
    };
    let app = move || App::new().app_data(Data::new(keeper.clone())).default_service(web::to(keep));
    let server = HttpServer::new(app).bind(listen).unwrap().run();
    println!("listening now");
    server.await.unwrap();
}

async fn keep(keeper: Data<Keeper>, body: Bytes) -> HttpResponse {
    match &**keeper {
        Keeper::Table(sender) => {
            let (done, kept) = oneshot::channel();
            sender.send((body, done)).await.unwrap();
            kept.await.unwrap();
        }
        Keeper::Queue(channel, queue) => {
            let options = BasicPublishOptions { mandatory: true, ..Default::default() };
            let persistent = BasicProperties::default().with_delivery_mode(2);
            let sent =
                channel.basic_publish("".into(), queue.as_str().into(), options, &body, persistent);
            assert!(sent.await.unwrap().await.unwrap().is_ack());
        }
    }
    HttpResponse::Ok().finish()
}

async fn quorum_channel(connection: &lapin::Connection, queue: &str) -> Channel {
    let channel = connection.create_channel().await.unwrap();
    channel.confirm_select(Default::default()).await.unwrap();
    let mut arguments = FieldTable::default();
    arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
    let durable = QueueDeclareOptions { durable: true, ..Default::default() };
    channel.queue_declare(queue.into(), durable, arguments).await.unwrap();
    channel
}

async fn insert_into_sqlite(options: SqliteConnectOptions, mut waiting: mpsc::Receiver<Waiting>) {
    let options = options
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full);
    let mut connection = options.connect().await.unwrap();
    sqlx::raw_sql("CREATE TABLE bodies (payload BLOB)").execute(&mut connection).await.unwrap();
    let mut batch = Vec::new();
    while waiting.recv_many(&mut batch, MAX_BATCH).await > 0 {
        let insert = format!("INSERT INTO bodies VALUES {}", vec!["(?)"; batch.len()].join(","));
        let insert = batch
            .iter()
            .fold(sqlx::query(AssertSqlSafe(insert)), |insert, (body, _)| insert.bind(&body[..]));
        insert.execute(&mut connection).await.unwrap();
        answer(&mut batch);
    }
}

async fn insert_into_postgres(mut connection: PgConnection, mut waiting: mpsc::Receiver<Waiting>) {
    sqlx::raw_sql("CREATE TABLE bodies (payload BYTEA)").execute(&mut connection).await.unwrap();
    let mut batch = Vec::new();
    while waiting.recv_many(&mut batch, MAX_BATCH).await > 0 {
        let bodies: Vec<&[u8]> = batch.iter().map(|(body, _)| &body[..]).collect();
        sqlx::query("INSERT INTO bodies SELECT unnest($1)")
            .bind(bodies)
            .execute(&mut connection)
            .await
            .unwrap();
        answer(&mut batch);
    }
}

fn answer(batch: &mut Vec<Waiting>) {
    batch.drain(..).for_each(|(_, done)| _ = done.send(()));
}
