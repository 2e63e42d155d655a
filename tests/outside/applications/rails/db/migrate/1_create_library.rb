class CreateLibrary < ActiveRecord::Migration[6.1]
  def change
    enable_extension "citext"
    enable_extension "hstore"
    enable_extension "pgcrypto"

    create_table :authors, comment: "Who writes" do |t|
      t.string :name, null: false, limit: 80, collation: "C"
      t.citext :email, index: { unique: true }
      t.references :favourite
      t.hstore :links
      t.inet :last_seen_from
      t.timestamps default: -> { "CURRENT_TIMESTAMP" }
      t.index "lower(name)", name: "authors_by_name"
    end

    create_table :books do |t|
      t.references :author, null: false, foreign_key: { on_delete: :cascade }
      t.uuid :token, default: "gen_random_uuid()"
      t.text :title, comment: "As printed"
      t.integer :price
      t.string :tags, array: true, default: []
      t.jsonb :details, default: {}
      t.daterange :on_sale
      t.interval :loan
      t.integer :lock_version, default: 0
      t.index %i[author_id title], unique: true, order: { title: :desc }
      t.index :tags, using: :gin, where: "price > 0"
      t.check_constraint "price >= 0", name: "price_is_not_negative"
    end

    # With this cycle, no order of loading the fixtures satisfies the keys.
    add_foreign_key :authors, :books, column: :favourite_id
    change_column :books, :price, :decimal, precision: 8, scale: 2
    rename_column :authors, :links, :profiles
  end
end
